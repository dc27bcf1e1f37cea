package listlimit

import (
	"iter"
	"strconv"
	"strings"
)

// entries yields the name and the text of each member of the object that text starts with, or the text of each
// entry of the list. It takes the place of json.Decoder.Token, which allocates for every value.
func entries(text string) iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		if text == "" || (text[0] != '{' && text[0] != '[') {
			return
		}
		name, start, depth := "", 1, 0
		for i := 0; i < len(text); i++ {
			switch c := text[i]; {
			case c == '"':
				i = endOfString(text, i)
			case c == '{' || c == '[':
				depth++
			case depth > 1:
				if c == '}' || c == ']' {
					depth--
				}
			case c == ':':
				// Where Go's escapes differ from JSON's, the name is that of no field.
				name, _ = strconv.Unquote(strings.TrimSpace(text[start:i]))
				start = i + 1
			case c == ',' || c == '}' || c == ']':
				value := strings.TrimSpace(text[start:i])
				if value == "" || !yield(name, value) || c != ',' {
					return
				}
				start = i + 1
			}
		}
	}
}

// countValues counts the values in text at every depth, and each empty list or object twice.
func countValues(text string) (count int) {
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '"':
			i = endOfString(text, i)
		case '{', '[', ',':
			count++
		}
	}
	return count
}

// endOfString returns where the string that opens at start closes.
func endOfString(text string, start int) int {
	i := start + 1
	for ; i < len(text) && text[i] != '"'; i++ {
		if text[i] == '\\' {
			i++
		}
	}
	return i
}
