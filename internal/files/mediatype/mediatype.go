// Package mediatype gives the media types of audio and video files.
package mediatype

import (
	"path"
	"strings"
)

// playable takes the place of the host's tables, which differ: many give .ts to Qt or to TypeScript.
var playable = map[string]string{
	".ts": "video/mp2t", ".m2ts": "video/mp2t", ".mts": "video/mp2t", ".m4s": "video/iso.segment",
	".m3u8": "application/vnd.apple.mpegurl", ".mpd": "application/dash+xml",
	".mp4": "video/mp4", ".m4v": "video/mp4", ".cmfv": "video/mp4", ".mov": "video/quicktime",
	".webm": "video/webm", ".mkv": "video/x-matroska", ".ogv": "video/ogg", ".mpg": "video/mpeg", ".mpeg": "video/mpeg",
	".m4a": "audio/mp4", ".m4b": "audio/mp4", ".cmfa": "audio/mp4", ".mp3": "audio/mpeg", ".aac": "audio/aac",
	".ac3": "audio/ac3", ".ec3": "audio/eac3", ".flac": "audio/flac", ".wav": "audio/wav", ".weba": "audio/webm",
	".ogg": "audio/ogg", ".oga": "audio/ogg", ".opus": "audio/ogg",
}

// Playable returns the type of a file of audio or video, or of a playlist, by its name. For any other it returns "".
func Playable(name string) string { return playable[strings.ToLower(path.Ext(name))] }
