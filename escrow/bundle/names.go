package bundle

import (
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/seal"
)

const maxPathLength = 4096

var errTooManyFolders = fmt.Errorf("%w: the limit for a bundle is 1,000,000 folders", ErrTooLarge)

// checkPath is used for both sealing and reading, so that any bundle that Seal writes
// can be read.
func checkPath(path string) error {
	// A backslash is an ordinary letter on Unix, but other readers split at it.
	components := strings.Split(strings.ReplaceAll(path, `\`, "/"), "/")
	first := components[0]
	switch {
	case path == "":
		return errors.New("the name is empty")
	case !utf8.ValidString(path):
		return errors.New("the name is not UTF-8")
	case len(path) > maxPathLength:
		return errors.New("the path is longer than 4,096 bytes")
	case strings.ContainsRune(path, 0):
		return errors.New("the name holds a NUL")
	case first == "", len(components) > 1 && len(first) == 2 && first[1] == ':':
		return errors.New("the name is absolute")
	case slices.Contains(components, ".."):
		return errors.New(`the name leaves its folder through ".."`)
	case path == "." || !fs.ValidPath(path):
		return errors.New(`the name has an empty or "." component`)
	}
	return nil
}

// checkKeyPath refuses a key id that was made for another path. The tag binds an
// envelope to its id, and this binds the id to the entry's path.
func checkKeyPath(entry Entry) error {
	if path, ok := escrow.Path(entry.KeyID); ok && path != entry.Path {
		return fmt.Errorf("%w: its key id is that of %s", seal.ErrAuthFailed, quote(path))
	}
	return nil
}

// parents yields the folders above path, outermost first.
func parents(path string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for i := range len(path) {
			if path[i] == '/' && !yield(path[:i]) {
				return
			}
		}
	}
}

// renameRoot replaces the first component of path if it is from.
func renameRoot(path, from, to string) string {
	if rest, ok := strings.CutPrefix(path, from); ok && from != "" && (rest == "" || rest[0] == '/') {
		return to + rest
	}
	return path
}

// foldersOf returns every folder that entries name or imply, parents first. It
// fails if two entries need the same place.
func foldersOf(entries []Entry) ([]string, error) {
	isDir := make(map[string]bool, len(entries))
	for _, entry := range entries {
		if _, duplicate := isDir[entry.Path]; duplicate {
			return nil, entryError(entry.Path, errors.New("two entries have this name"))
		}
		isDir[entry.Path] = entry.Mode.IsDir()
	}
	folders := map[string]bool{}
	var ordered []string
	for _, entry := range entries {
		path := entry.Path
		if entry.Mode.IsDir() {
			path += "/"
		}
		if slash := strings.LastIndexByte(path, '/'); slash < 0 || folders[path[:slash]] {
			continue
		}
		for folder := range parents(path) {
			if dir, listed := isDir[folder]; listed && !dir {
				return nil, entryError(folder, errors.New("it is both a file and a folder"))
			}
			if !folders[folder] {
				folders[folder] = true
				ordered = append(ordered, folder)
			}
		}
		// One entry can imply two thousand folders.
		if len(ordered) > maxEntries {
			return nil, errTooManyFolders
		}
	}
	return ordered, nil
}

// describe names the kind of a file that is neither regular nor a folder.
func describe(mode fs.FileMode) string {
	switch {
	case mode&fs.ModeSymlink != 0:
		return "a symbolic link"
	case mode&fs.ModeNamedPipe != 0:
		return "a named pipe"
	case mode&fs.ModeSocket != 0:
		return "a socket"
	case mode&fs.ModeDevice != 0:
		return "a device"
	}
	return "a special file"
}
