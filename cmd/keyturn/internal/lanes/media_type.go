package lanes

import (
	"cmp"
	"mime"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/internal/files/mediatype"
)

var captionTypes = map[string]string{
	".vtt": "text/vtt; charset=utf-8", ".srt": "application/x-subrip", ".ttml": "application/ttml+xml",
}

// playerType returns the type of a file that a player reads, or "".
func playerType(name string) string {
	return cmp.Or(mediatype.Playable(name), captionTypes[strings.ToLower(filepath.Ext(name))])
}

func contentType(file *os.File) string {
	extension := strings.ToLower(filepath.Ext(file.Name()))
	if known := cmp.Or(playerType(file.Name()), mime.TypeByExtension(extension)); known != "" {
		return known
	}
	head := make([]byte, sniffLength)
	n, _ := file.ReadAt(head, 0)
	return http.DetectContentType(head[:n])
}
