package site

import (
	"cmp"
	"path"
	"strings"

	"github.com/keyturn/keyturn/internal/files/mediatype"
)

const (
	htmlType   = "text/html"
	cssType    = "text/css"
	scriptType = "text/javascript"
	pdfType    = "application/pdf"
	textType   = "text/plain; charset=utf-8"
)

// The host's tables are not asked for a file's type, so that every server gives the same one. Style sheets and
// scripts name no charset, which leaves it to the file or to its page.
var mediaTypes = map[string]string{
	".html": htmlType, ".htm": htmlType, ".css": cssType, ".js": scriptType, ".mjs": scriptType, ".cjs": scriptType,
	".pdf": pdfType, ".wasm": "application/wasm", ".zip": "application/zip", ".epub": "application/epub+zip",

	".json": "application/json", ".map": "application/json", ".geojson": "application/geo+json",
	".webmanifest": "application/manifest+json", ".xhtml": "application/xhtml+xml", ".xml": "application/xml",
	".xsl": "application/xml", ".xslt": "application/xml", ".rss": "application/xml", ".atom": "application/xml",

	".txt": textType, ".text": textType, ".log": textType, ".md": textType, ".markdown": textType, ".rst": textType,
	".yaml": textType, ".yml": textType, ".toml": textType, ".srt": textType,
	".csv": "text/csv", ".tsv": "text/tab-separated-values", ".ics": "text/calendar", ".vtt": "text/vtt",

	".svg": "image/svg+xml", ".png": "image/png", ".apng": "image/apng", ".jpg": "image/jpeg", ".jpeg": "image/jpeg",
	".gif": "image/gif", ".webp": "image/webp", ".avif": "image/avif", ".jxl": "image/jxl", ".heic": "image/heic",
	".bmp": "image/bmp", ".ico": "image/x-icon", ".tif": "image/tiff", ".tiff": "image/tiff",

	".woff": "font/woff", ".woff2": "font/woff2", ".ttf": "font/ttf", ".otf": "font/otf",
}

func mediaType(name string) string {
	return cmp.Or(mediaTypes[strings.ToLower(path.Ext(name))], mediatype.Playable(name), "application/octet-stream")
}
