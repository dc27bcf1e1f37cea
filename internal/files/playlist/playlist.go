// Package playlist reads HLS playlists (RFC 8216) line by line, so that whatever it does not know is kept.
package playlist

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// The limits of one playlist.
const (
	MaxSize     = 8 << 20
	maxLines    = 200_000
	maxLineSize = 64 << 10
)

// MediaType is that of a playlist.
const MediaType = "application/vnd.apple.mpegurl"

// A Kind says what the URI of a line names.
type Kind int

const (
	// Other is a line with no URI, or a tag that this package does not know.
	Other Kind = iota
	// Rendition names a media playlist.
	Rendition
	// Segment names media.
	Segment
	// Map names the initialization section of the segments that follow.
	Map
	// Key names a key. With METHOD=NONE it has no URI.
	Key
)

// A Range is part of a file. The zero value is all of it.
type Range struct{ Offset, Length int64 }

// A Line is a tag, a comment or a URI.
type Line struct {
	Kind Kind
	// Tag is what stands between "#" and the first colon, and Value the rest. A line that is a URI has neither.
	Tag, Value string
	URI        string
	// Range is that of a Segment or a Map.
	Range Range
	// Duration, in seconds, and Gap describe a Segment. A gap need have no file.
	Duration float64
	Gap      bool

	text       string
	attributes []attribute
}

// A Playlist is a master or a media playlist, without its blank lines.
type Playlist struct {
	Lines  []Line
	Master bool
}

// Has reports whether some line has that tag.
func (p *Playlist) Has(tag string) bool {
	return slices.ContainsFunc(p.Lines, func(line Line) bool { return line.Tag == tag })
}

// String returns the line as it was read.
func (l *Line) String() string { return l.text }

// WithURI returns the line so that it names the whole of another resource. The URI must be percent-encoded.
func (l *Line) WithURI(uri string) string {
	if l.attributes == nil {
		return uri
	}
	var list []string
	for _, a := range l.attributes {
		if a.name == "URI" {
			list = append(list, `URI="`+uri+`"`)
		} else if a.name != "BYTERANGE" {
			list = append(list, a.name+"="+a.value)
		}
	}
	return "#" + l.Tag + ":" + strings.Join(list, ",")
}

// Parse reads a whole playlist.
func Parse(text string) (*Playlist, error) {
	if len(text) > MaxSize {
		return nil, fmt.Errorf("it is over the limit of %d MiB", MaxSize>>20)
	}
	var list Playlist
	media := false
	for line, err := range Scan(strings.NewReader(text)) {
		if err != nil {
			return nil, err
		}
		list.Master = list.Master || line.Kind == Rendition
		media = media || line.Kind == Segment || line.Kind == Map
		list.Lines = append(list.Lines, line)
	}
	switch {
	case list.Master && media:
		return nil, errors.New("it names both playlists and segments")
	case !list.Master && !media:
		return nil, errors.New("it names neither a playlist nor a segment")
	}
	return &list, nil
}

// Scan yields a playlist's lines, without the blank ones, and holds only one at a time. An error ends it.
func Scan(r io.Reader) iter.Seq2[Line, error] {
	return func(yield func(Line, error) bool) {
		var p parser
		scanner, number := bufio.NewScanner(r), 1
		scanner.Buffer(nil, maxLineSize)
		for scanner.Split(splitLines); scanner.Scan(); number++ {
			text := strings.TrimSpace(scanner.Text())
			if text == "" {
				continue
			}
			line, err := p.read(text)
			if err != nil {
				err = fmt.Errorf("line %d: %w", number, err)
			}
			if !yield(line, err) || err != nil {
				return
			}
		}
		switch err := scanner.Err(); {
		case errors.Is(err, bufio.ErrTooLong):
			yield(Line{}, fmt.Errorf("line %d: it is over the limit of %d KiB", number, maxLineSize>>10))
		case err != nil:
			yield(Line{}, err)
		case p.awaited != Other:
			yield(Line{}, errors.New("it ends where a URI must follow"))
		}
	}
}

// splitLines takes a lone carriage return for the end of a line, as players do.
func splitLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	if i := bytes.IndexAny(data, "\r\n"); i >= 0 && i+1 < len(data) && data[i] == '\r' && data[i+1] != '\n' {
		return i + 1, data[:i], nil
	}
	return bufio.ScanLines(data, atEOF)
}

type parser struct {
	lines int
	// awaited is the kind of the next URI, and next has what tags have said of it.
	awaited    Kind
	next, last Line
}

func (p *parser) read(text string) (line Line, err error) {
	switch p.lines++; {
	case !utf8.ValidString(text):
		return line, errors.New("it is not UTF-8")
	case p.lines == 1 && text != "#EXTM3U":
		return line, errors.New("a playlist must start with #EXTM3U")
	case p.lines > maxLines:
		return line, fmt.Errorf("it is over the limit of %d lines", maxLines)
	case strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) && r != '\t' }):
		return line, errors.New("it holds a control character")
	case text[0] != '#':
		return p.readURI(text)
	}
	line.text = text
	line.Tag, line.Value, _ = strings.Cut(text[1:], ":")
	err = p.readTag(&line)
	return line, err
}

var kinds = map[string]Kind{
	"EXT-X-MEDIA": Rendition, "EXT-X-I-FRAME-STREAM-INF": Rendition, "EXT-X-MAP": Map,
	"EXT-X-KEY": Key, "EXT-X-SESSION-KEY": Key,
}

func (p *parser) readTag(line *Line) (err error) {
	switch line.Tag {
	case "EXT-X-STREAM-INF":
		p.awaited = Rendition
	case "EXTINF":
		seconds, _, _ := strings.Cut(line.Value, ",")
		duration, err := strconv.ParseFloat(strings.TrimSpace(seconds), 64)
		if err != nil || !(duration >= 0) || math.IsInf(duration, 0) {
			return errors.New("EXTINF needs a duration in seconds")
		}
		p.awaited, p.next.Duration = Segment, duration
	case "EXT-X-GAP":
		p.next.Gap = true
	case "EXT-X-BYTERANGE":
		p.next.Range, err = parseRange(line.Value, followsLast)
	}
	if line.Kind = kinds[line.Tag]; line.Kind == Other {
		return err
	}
	if line.attributes, err = parseAttributes(line.Value); err != nil {
		return fmt.Errorf("%s: %w", line.Tag, err)
	}
	switch line.URI = line.Attribute("URI"); {
	case line.URI == "" && line.Tag == "EXT-X-MEDIA": // Its media is inside the variants.
		line.Kind = Other
	case line.URI == "" && (line.Kind != Key || line.Attribute("METHOD") != "NONE"):
		return fmt.Errorf("%s needs a URI", line.Tag)
	case line.Kind == Map && line.Attribute("BYTERANGE") != "":
		line.Range, err = parseRange(line.Attribute("BYTERANGE"), 0)
	}
	return err
}

func (p *parser) readURI(text string) (Line, error) {
	line := p.next
	line.Kind, line.URI, line.text = p.awaited, text, text
	if line.Kind == Other {
		return line, errors.New("a URI must follow EXTINF or EXT-X-STREAM-INF")
	}
	if before := p.last.Range; line.Range.Offset == followsLast {
		if p.last.URI != text || before.Length == 0 {
			return line, errors.New("a byte range with no offset must follow a range of the same file")
		}
		if line.Range.Offset = before.Offset + before.Length; line.Range.Offset >= 1<<rangeBits {
			return line, errRange
		}
	}
	p.awaited, p.next, p.last = Other, Line{}, line
	return line, nil
}

const (
	followsLast = -1
	// rangeBits keeps the end of a range from overflowing.
	rangeBits = 60
)

var errRange = errors.New("a byte range must be LENGTH or LENGTH@OFFSET, and not empty")

func parseRange(text string, defaultOffset int64) (Range, error) {
	lengthText, offsetText, hasOffset := strings.Cut(strings.TrimSpace(text), "@")
	length, err := strconv.ParseUint(lengthText, 10, rangeBits)
	if err != nil || length == 0 {
		return Range{}, errRange
	} else if !hasOffset {
		return Range{defaultOffset, int64(length)}, nil
	}
	offset, err := strconv.ParseUint(offsetText, 10, rangeBits)
	if err != nil {
		return Range{}, errRange
	}
	return Range{int64(offset), int64(length)}, nil
}
