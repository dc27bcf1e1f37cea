package site

import (
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/html"
)

// A tag is a start tag as it was written. The tokenizer tells where one ends, but not where its attributes are.
type tag struct {
	raw        string
	name       string
	attributes []attribute
}

// An attribute is raw[start:end] of its tag, and its value, without quotes, is raw[valueStart:valueEnd].
type attribute struct {
	name                             string
	start, valueStart, valueEnd, end int
}

func parseTag(raw string) *tag {
	skip := func(from int, chars string) int { return len(raw) - len(strings.TrimLeft(raw[from:], chars)) }
	i := indexAny(raw, 1, space+"/>")
	t := &tag{raw: raw, name: strings.ToLower(raw[1:i])}
	for i = skip(i, space+"/"); i < len(raw) && raw[i] != '>'; i = skip(i, space+"/") {
		end := indexAny(raw, i+1, space+"/>=")
		a := attribute{strings.ToLower(raw[i:end]), i, end, end, end}
		if equals := skip(end, space); strings.HasPrefix(raw[equals:], "=") {
			a.valueStart = skip(equals+1, space)
			if rest := raw[a.valueStart:]; strings.HasPrefix(rest, `"`) || strings.HasPrefix(rest, "'") {
				a.valueStart++
				a.valueEnd = indexAny(raw, a.valueStart, rest[:1])
				a.end = min(a.valueEnd+1, len(raw))
			} else {
				a.valueEnd = indexAny(raw, a.valueStart, space+">")
				a.end = a.valueEnd
			}
		}
		t.attributes, i = append(t.attributes, a), a.end
	}
	return t
}

// get returns an attribute's value, or "".
func (t *tag) get(name string) string {
	for _, a := range t.attributes {
		if a.name == name {
			return html.UnescapeString(t.raw[a.valueStart:a.valueEnd])
		}
	}
	return ""
}

// has reports whether an attribute that lists words has one of these, in any letter case.
func (t *tag) has(name string, words ...string) bool {
	return slices.ContainsFunc(strings.Fields(strings.ToLower(t.get(name))), func(word string) bool {
		return slices.Contains(words, word)
	})
}

var (
	// Only the references that hide where an address starts are decoded: others may not fit the page's charset.
	decodeMarks = strings.NewReplacer("&quot;", `"`, "&#34;", `"`, "&#x22;", `"`, "&apos;", "'", "&#39;", "'",
		"&#039;", "'", "&#x27;", "'", "&#47;", "/", "&#x2F;", "/", "&#x2f;", "/", "&sol;", "/")
	encodeQuotes = strings.NewReplacer(`"`, "&#34;", "'", "&#39;")

	refreshDelay = regexp.MustCompile(`(?i)^\s*[\d.]+\s*[;,\s]\s*(url\s*=\s*)?["']?`)
)

// rewrite returns the tag with each address passed through change, which is also told the attribute's name.
func (t *tag) rewrite(change func(attribute, address string) string) string {
	var out strings.Builder
	done, isRefresh := 0, t.name == "meta" && t.has("http-equiv", "refresh")
	for _, a := range t.attributes {
		// A rewritten style sheet has another hash, and a page without an origin may not check most others.
		// The seal vouches for every file anyway.
		if a.name == "integrity" && (t.name == "link" || t.name == "script") {
			out.WriteString(t.raw[done:a.start] + "data-")
			done = a.start
			continue
		}
		mapValue := t.addressesIn(a.name, isRefresh)
		if mapValue == nil {
			continue
		}
		written := t.raw[a.valueStart:a.valueEnd]
		value := decodeMarks.Replace(written)
		changed := mapValue(value, func(address string) string { return change(a.name, address) })
		if changed == value {
			continue
		}
		if value != written {
			changed = encodeQuotes.Replace(changed)
		}
		out.WriteString(t.raw[done:a.valueStart] + changed)
		done = a.valueEnd
	}
	return out.String() + t.raw[done:]
}

// addressesIn returns the function that finds the addresses in an attribute's value, or nil if it holds none.
func (t *tag) addressesIn(name string, isRefresh bool) func(value string, change func(string) string) string {
	switch name {
	case "href", "xlink:href", "src", "poster", "action", "formaction", "background":
		return mapWhole
	case "srcset", "imagesrcset":
		return mapSourceSet
	case "style":
		return mapCSS
	case "data":
		if t.name == "object" {
			return mapWhole
		}
	case "content":
		if isRefresh {
			return mapRefresh
		}
	}
	return nil
}

func mapWhole(value string, change func(string) string) string { return change(value) }

func mapRefresh(value string, change func(string) string) string {
	delay := refreshDelay.FindString(value)
	if delay == "" {
		return value
	}
	address := strings.TrimRight(value[len(delay):], `"'`)
	return delay + change(address) + value[len(delay)+len(address):]
}
