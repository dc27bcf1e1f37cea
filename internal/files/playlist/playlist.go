// Package playlist reads HLS playlists (RFC 8216) line by line, so that whatever it does not know is kept.
package playlist

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// The limits of one playlist.
const (
	MaxSize  = 8 << 20
	maxLines = 200_000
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

// Parse reads a playlist. Like players, it takes a lone carriage return for the end of a line.
func Parse(text string) (*Playlist, error) {
	if len(text) > MaxSize {
		return nil, fmt.Errorf("it is over the limit of %d MiB", MaxSize>>20)
	} else if !utf8.ValidString(text) {
		return nil, errors.New("it is not UTF-8")
	}
	var p parser
	number := 0
	for line := range strings.SplitSeq(lineEnds.Replace(text), "\n") {
		number++
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		if err := p.add(line); err != nil {
			return nil, fmt.Errorf("line %d: %w", number, err)
		}
	}
	switch {
	case p.awaited != Other:
		return nil, errors.New("it ends where a URI must follow")
	case p.Master && p.media:
		return nil, errors.New("it names both playlists and segments")
	case !p.Master && !p.media:
		return nil, errors.New("it names neither a playlist nor a segment")
	}
	return &p.Playlist, nil
}

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

type parser struct {
	Playlist
	media bool
	// awaited is the kind of the next URI, and next has what tags have said of it.
	awaited    Kind
	next, last Line
}

func (p *parser) add(text string) (err error) {
	line := Line{text: text}
	switch {
	case len(p.Lines) == 0 && text != "#EXTM3U":
		return errors.New("a playlist must start with #EXTM3U")
	case len(p.Lines) == maxLines:
		return fmt.Errorf("it is over the limit of %d lines", maxLines)
	case strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) && r != '\t' }):
		return errors.New("it holds a control character")
	case text[0] == '#':
		line.Tag, line.Value, _ = strings.Cut(text[1:], ":")
		err = p.readTag(&line)
	default:
		line, err = p.readURI(text)
	}
	p.Master = p.Master || line.Kind == Rendition
	p.media = p.media || line.Kind == Segment || line.Kind == Map
	p.Lines = append(p.Lines, line)
	return err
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
