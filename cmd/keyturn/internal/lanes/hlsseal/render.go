package hlsseal

import (
	"fmt"
	"net/url"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/files/playlist"
	"github.com/keyturn/keyturn/internal/records/hlsfilm"
)

// An Edition is a film with its keys.
type Edition struct {
	*Film
	Prefix string
	// Escrowed has as many keys as the film needs.
	Escrowed []escrow.NamedKey
	// Server is the address at which players ask for keys.
	Server string
}

// nameOf puts each later edition in a folder of its own. So no ciphertext takes the name of another, which a
// CDN may have cached and a viewer may be playing.
func (e *Edition) nameOf(p *piece) string {
	if _, number := escrow.SplitEdition(e.Prefix); number > 1 {
		return path.Join("edition-"+strconv.Itoa(number), p.name)
	}
	return p.name
}

// Render returns the sealed playlists by their paths.
func (e *Edition) Render() (map[string]string, error) {
	texts := map[string]string{}
	for _, name := range e.Playlists {
		lines, err := e.render(name)
		if err != nil {
			return nil, err
		}
		texts[name] = strings.Join(lines, "\n") + "\n"
	}
	return texts, nil
}

// editionComment starts the line by which a later seal knows whose playlist it would replace.
const editionComment = "# keyturn edition "

func (e *Edition) render(name string) (out []string, err error) {
	list := e.lists[name]
	out = []string{"#EXTM3U", editionComment + url.PathEscape(e.Prefix)}
	// The IV attribute came with version 2.
	const leastVersion = "#EXT-X-VERSION:2"
	if !list.Master && !list.Has("EXT-X-VERSION") {
		out = append(out, leastVersion)
	}
	// extinf is where the next segment's EXTINF stands. It is 0 before that tag, and once a map has followed it.
	extinf := 0
	for i := 1; i < len(list.Lines); i++ {
		line := &list.Lines[i]
		switch p := e.byLine[line]; {
		case p != nil:
			if line.Kind == playlist.Map || extinf == 0 {
				extinf = len(out)
			}
			out = append(slices.Insert(out, extinf, e.keyTag(p)), line.WithURI(playlist.Relative(name, e.nameOf(p))))
			extinf = 0
		case line.Kind == playlist.Key, line.Tag == "EXT-X-BYTERANGE": // Only METHOD=NONE gets here.
		case line.Kind == playlist.Rendition:
			target, _, err := e.find(name, line.URI)
			if err != nil {
				return nil, err
			} else if !e.dropped[target] {
				out = append(out, line.WithURI(playlist.Relative(name, target)))
			}
		case line.Tag == "EXT-X-VERSION" && strings.TrimSpace(line.Value) == "1":
			out = append(out, leastVersion)
		default:
			if line.Tag == "EXTINF" {
				extinf = len(out)
			} else if line.Gap {
				extinf = 0
			}
			out = append(out, line.String())
		}
	}
	return out, nil
}

func (e *Edition) keyTag(p *piece) string {
	return fmt.Sprintf(`#EXT-X-KEY:METHOD=AES-128,URI="%s%s%s",IV=0x%X`,
		e.Server, hlsfilm.KeyRoute, url.PathEscape(e.Escrowed[p.key].ID), p.iv)
}
