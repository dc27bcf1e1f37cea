package hlsseal

import (
	"crypto/aes"
	"encoding/binary"
	"fmt"
	"path"
	"strings"

	"github.com/keyturn/keyturn/internal/files/playlist"
)

// keySeconds is how much of a playlist a key seals by default. The half second allows for durations such as 5.99.
const keySeconds = 59.5

type source struct {
	file string
	playlist.Range
}

// A piece is a segment or an initialization section. It is sealed once, however many playlists name it, and
// becomes a file of its own: players do not agree on how to decrypt a byte range.
type piece struct {
	source
	name string
	key  int
	iv   [aes.BlockSize]byte
}

// plan gives each piece of a playlist its key. No two playlists share a key unless they share a piece.
func (f *Film) plan(name string, rotate int) error {
	const none = -1
	key, segments, seconds := none, 0, 0.0
	for i := range f.lists[name].Lines {
		line := &f.lists[name].Lines[i]
		if line.Kind != playlist.Segment && line.Kind != playlist.Map {
			continue
		}
		if line.Gap {
			// Players ask for no file here, and get none.
			if _, err := playlist.Resolve(name, line.URI); err != nil {
				return err
			}
			continue
		}
		p, isNew, err := f.pieceOf(name, line)
		if err != nil {
			return err
		}
		if f.byLine[line] = p; isNew {
			if key == none {
				key, f.Keys = f.Keys, f.Keys+1
			}
			p.key = key
		}
		if line.Kind == playlist.Segment {
			segments, seconds = segments+1, seconds+line.Duration
			if segments == rotate || (rotate == 0 && seconds >= keySeconds) {
				key, segments, seconds = none, 0, 0
			}
		}
	}
	return nil
}

func (f *Film) pieceOf(list string, line *playlist.Line) (p *piece, isNew bool, err error) {
	file, size, err := f.find(list, line.URI)
	if err != nil {
		return nil, false, err
	}
	p = &piece{source: source{file, line.Range}, name: file}
	switch end := p.Offset + p.Length; {
	case end > size:
		return nil, false, fmt.Errorf("%s has %d bytes, and a byte range ends at %d", file, size, end)
	case end == 0:
		p.Length = size
	default:
		extension := path.Ext(file)
		p.name = fmt.Sprintf("%s.%d-%d%s", strings.TrimSuffix(file, extension), p.Offset, end-1, extension)
	}
	if known := f.bySource[p.source]; known != nil {
		return known, false, nil
	} else if f.byName[p.name] || f.lists[p.name] != nil {
		return nil, false, fmt.Errorf("two files of the output would be named %s", p.name)
	}
	f.pieces, f.Size = append(f.pieces, p), f.Size+p.Length
	f.used[file], f.bySource[p.source], f.byName[p.name] = true, p, true
	// As in HLS's own default, an IV is a count. It is stated, since a piece may stand anywhere in several playlists.
	binary.BigEndian.PutUint64(p.iv[8:], uint64(len(f.pieces)))
	return p, true, nil
}
