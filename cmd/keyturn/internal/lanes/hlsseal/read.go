// Package hlsseal turns a folder of plain HLS into AES-128 HLS. [Read] checks the whole folder before anything is
// written, and nothing that it does not seal is copied.
package hlsseal

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/files/playlist"
	"github.com/keyturn/keyturn/internal/files/textfile"
)

// A Film is a folder's playlists, and the plan for sealing what they name.
type Film struct {
	// Playlists has their paths, the main one first. Masters come before media playlists.
	Playlists []string
	// Segments counts initialization sections too, and Size is that of all their plaintext.
	Keys, Segments int
	Size           int64
	// LeftOut has the files that no playlist names.
	LeftOut, Warnings []string

	files fs.FS
	lists map[string]*playlist.Playlist
	// used has the files that are accounted for, and dropped the playlists that cannot be sealed.
	used, dropped map[string]bool
	pieces        []*piece
	bySource      map[source]*piece
	byName        map[string]bool
	byLine        map[*playlist.Line]*piece
}

// Read plans the film in files. A key seals rotate segments of a playlist, or with 0 about a minute of it.
func Read(files fs.FS, rotate int) (*Film, error) {
	f := &Film{
		files: files, lists: map[string]*playlist.Playlist{}, used: map[string]bool{}, dropped: map[string]bool{},
		bySource: map[source]*piece{}, byName: map[string]bool{}, byLine: map[*playlist.Line]*piece{},
	}
	var names []string
	err := fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		names = append(names, name)
		// macOS leaves "._index.m3u8" beside a file that it copies.
		if !strings.EqualFold(path.Ext(name), ".m3u8") || strings.Contains("/"+name, "/.") {
			return nil
		}
		return f.load(name)
	})
	if err != nil {
		return nil, err
	}
	if f.Playlists = slices.SortedFunc(maps.Keys(f.lists), f.compare); len(f.Playlists) == 0 {
		return nil, errors.New(strings.Join(append(f.Warnings, "there is no .m3u8 playlist to seal"), "; "))
	}
	for _, name := range f.Playlists {
		if err := f.plan(name, rotate); err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	if f.Segments = len(f.pieces); f.Segments == 0 {
		return nil, errors.New("the playlists name no segment to seal")
	}
	f.LeftOut = slices.DeleteFunc(names, func(name string) bool { return f.used[name] })
	return f, nil
}

func (f *Film) compare(a, b string) int {
	rank := func(name string) int {
		switch list := f.lists[name]; {
		case list.Master:
			return 0
		case !list.Has("EXT-X-I-FRAMES-ONLY"):
			return 1
		}
		return 2
	}
	return cmp.Or(rank(a)-rank(b), strings.Count(a, "/")-strings.Count(b, "/"), strings.Compare(a, b))
}

// load reads a playlist, and those that it names.
func (f *Film) load(name string) error {
	if f.used[name] {
		return nil
	}
	f.used[name] = true
	list, err := f.parse(name)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	hasRange := slices.ContainsFunc(list.Lines, func(line playlist.Line) bool { return line.Range.Length > 0 })
	if list.Has("EXT-X-I-FRAMES-ONLY") && hasRange && !list.Has("EXT-X-MAP") {
		f.dropped[name] = true
		f.warnf("%s is left out, since its I-frames are byte ranges that cannot play without an EXT-X-MAP", name)
		return nil
	}
	f.lists[name] = list
	for _, line := range list.Lines {
		if line.Kind != playlist.Rendition {
			continue
		}
		target, _, err := f.find(name, line.URI)
		if err == nil {
			err = f.load(target)
		}
		if err == nil && f.dropped[target] && line.Tag != "EXT-X-I-FRAME-STREAM-INF" {
			err = fmt.Errorf("%s has I-frames only, as byte ranges with no EXT-X-MAP, and cannot be sealed", target)
		} else if named := f.lists[target]; err == nil && named != nil && named.Master {
			err = fmt.Errorf("%s is a master playlist too", target)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

// refusedTags would send a player to media that is not sealed, or to another host.
var refusedTags = map[string]string{
	"EXT-X-PART": lowLatency, "EXT-X-PRELOAD-HINT": lowLatency, "EXT-X-RENDITION-REPORT": lowLatency,
	"EXT-X-SKIP": lowLatency, "EXT-X-CONTENT-STEERING": "it would let a player take its ticket to another host",
}

const lowLatency = "it is for live streams: package the film for video on demand"

func (f *Film) parse(name string) (*playlist.Playlist, error) {
	if size, err := f.sizeOf(name); err != nil {
		return nil, err
	} else if size > playlist.MaxSize {
		return nil, fmt.Errorf("it is over the limit of %d MiB", playlist.MaxSize>>20)
	}
	data, err := fs.ReadFile(f.files, name)
	if err != nil {
		return nil, err
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, err
	}
	list, err := playlist.Parse(text)
	if err != nil {
		return nil, err
	}
	for _, line := range list.Lines {
		switch {
		case line.Kind == playlist.Key && line.Attribute("METHOD") != "NONE":
			return nil, errors.New("it is encrypted already: seal the plain film")
		case refusedTags[line.Tag] != "":
			return nil, fmt.Errorf("%s cannot be sealed, since %s", line.Tag, refusedTags[line.Tag])
		case line.Kind == playlist.Other && namesResource(&line):
			f.warnf("%s: %s is kept, but what it names is neither sealed nor copied", name, line.Tag)
		}
	}
	if !list.Master && !list.Has("EXT-X-ENDLIST") {
		return nil, errors.New("it has no EXT-X-ENDLIST, so it is live or still being written")
	}
	return list, nil
}

func namesResource(line *playlist.Line) bool {
	return strings.HasPrefix(line.Tag, "EXT-") &&
		(strings.Contains(line.Value, "URI=") || strings.Contains(line.Value, "X-ASSET-LIST="))
}

// find returns the path and the size of the file that a URI in the playlist at from names.
func (f *Film) find(from, uri string) (name string, size int64, err error) {
	if name, err = playlist.Resolve(from, uri); err != nil {
		return "", 0, err
	}
	if size, err = f.sizeOf(name); errors.Is(err, fs.ErrNotExist) {
		// ffmpeg does not percent-encode the names that it writes.
		literal := path.Join(path.Dir(from), uri)
		if size, err := f.sizeOf(literal); err == nil {
			return literal, size, nil
		}
		err = fmt.Errorf("%s is missing", name)
	}
	return name, size, err
}

// sizeOf accepts only a regular file, since opening a pipe would block.
func (f *Film) sizeOf(name string) (int64, error) {
	info, err := fs.Stat(f.files, name)
	if err != nil {
		return 0, err
	} else if !info.Mode().IsRegular() {
		return 0, fmt.Errorf("%s is not a regular file", name)
	}
	return info.Size(), nil
}

func (f *Film) warnf(format string, args ...any) {
	if warning := fmt.Sprintf(format, args...); !slices.Contains(f.Warnings, warning) {
		f.Warnings = append(f.Warnings, warning)
	}
}
