package site

import (
	"net/url"
	"strings"
)

const (
	// space is white space in both HTML and CSS.
	space = " \t\n\f\r"
	// maxDepth limits how much an address grows, and so how much memory a tag full of them takes.
	maxDepth = 64
)

func isSpace(b byte) bool { return b == ' ' || b == '\t' || b == '\n' || b == '\f' || b == '\r' }

// A place is the path below the root that a file's relative addresses start from.
type place struct {
	path string
	// root is the relative address of the root, without the last slash. The server does not know an absolute one,
	// since a proxy may have removed a prefix.
	root string
}

func placeOf(path string) place {
	if depth := min(strings.Count(path, "/"), maxDepth); depth > 0 {
		return place{path, strings.Repeat("../", depth-1) + ".."}
	}
	return place{path, "."}
}

// relative makes an address that starts with one slash lead to the root. It returns any other as it is.
func (p place) relative(address string) string {
	rest := strings.TrimLeft(address, space)
	if !strings.HasPrefix(rest, "/") || strings.HasPrefix(rest, "//") || strings.HasPrefix(rest, `/\`) {
		return address
	}
	return address[:len(address)-len(rest)] + p.root + rest
}

// resolve returns where an address leads, as if the root were a site's own. It has a host or a scheme if that is
// elsewhere, and is nil if the address cannot be read.
func (p place) resolve(address string) *url.URL {
	target, err := (&url.URL{Path: "/" + p.path}).Parse(strings.Trim(address, space))
	if err != nil {
		return nil
	}
	return target
}

func isInside(target *url.URL) bool { return target != nil && target.Scheme == "" && target.Host == "" }

// mapSourceSet passes each address in a srcset through change. An address may hold commas, but not end in one.
func mapSourceSet(set string, change func(string) string) string {
	var out strings.Builder
	for set != "" {
		start := len(set) - len(strings.TrimLeft(set, space+","))
		end := indexAny(set, start, space)
		address := strings.TrimRight(set[start:end], ",")
		if len(address) == end-start {
			end = indexAny(set, end, ",")
		}
		out.WriteString(set[:start] + change(address) + set[start+len(address):end])
		set = set[end:]
	}
	return out.String()
}

// indexAny returns the index of the first of chars at or after from, or the length of s.
func indexAny(s string, from int, chars string) int {
	if i := strings.IndexAny(s[from:], chars); i >= 0 {
		return from + i
	}
	return len(s)
}
