package playlist

import (
	"fmt"
	"io/fs"
	"net/url"
	"path"
	"strings"
)

// Resolve returns the path of the file that a URI in the playlist at from names. Both paths are within one
// folder, and a URI that leads elsewhere is an error. A query or a fragment names no other file, and is dropped.
func Resolve(from, uri string) (string, error) {
	name := uri[:strings.IndexAny(uri+"?", "?#")]
	if first, _, _ := strings.Cut(name, "/"); first == "" || strings.Contains(first, ":") {
		return "", fmt.Errorf("%.200q is not a relative URI", name)
	}
	// ffmpeg writes names as they are, so a percent sign may stand for itself.
	if decoded, err := url.PathUnescape(name); err == nil {
		name = decoded
	}
	resolved := path.Join(path.Dir(from), name)
	if !fs.ValidPath(resolved) || resolved == "." || strings.Contains(resolved, `\`) {
		return "", fmt.Errorf("%.200q is not the name of a file inside the folder", name)
	}
	return resolved, nil
}

// Relative is the inverse of [Resolve].
func Relative(from, name string) string {
	up := ""
	for dir := path.Dir(from); dir != "."; dir = path.Dir(dir) {
		if rest, inside := strings.CutPrefix(name, dir+"/"); inside {
			return up + Escape(rest)
		}
		up += "../"
	}
	return up + Escape(name)
}

// Escape percent-encodes a path. That includes a colon, which could pass for a scheme, and a plus sign, which
// S3 reads as a space.
func Escape(name string) string { return escapes.Replace(url.QueryEscape(name)) }

var escapes = strings.NewReplacer("+", "%20", "%2F", "/")
