package playlist

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

const maxAttributes = 64

// An attribute's value keeps its quotes.
type attribute struct{ name, value string }

var firstAttribute = regexp.MustCompile(`^\s*([A-Z0-9-]+)=("[^"]*"|[^",\s]*)\s*(?:,|$)`)

// parseAttributes refuses a name that is given twice, since players differ in which one they take.
func parseAttributes(text string) (list []attribute, err error) {
	for text != "" {
		match := firstAttribute.FindStringSubmatch(text)
		if match == nil || len(list) == maxAttributes {
			return nil, errors.New("its attributes are malformed")
		}
		if slices.ContainsFunc(list, func(a attribute) bool { return a.name == match[1] }) {
			return nil, fmt.Errorf("%.40s is given twice", match[1])
		}
		list, text = append(list, attribute{match[1], match[2]}), text[len(match[0]):]
	}
	return list, nil
}

// Attribute returns a value without its quotes, or "". A line of the kind [Other] may show none.
func (l *Line) Attribute(name string) string {
	for _, a := range l.attributes {
		if a.name == name {
			return strings.Trim(a.value, `"`)
		}
	}
	return ""
}
