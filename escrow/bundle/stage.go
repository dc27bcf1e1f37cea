package bundle

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/keyturn/keyturn/internal/text/plain"
)

// A stage is a private folder in which files gather before they move into place.
// It lies in the target if that exists, and else in the nearest folder above, so
// that each move is a rename within one file system.
type stage struct {
	base  *os.Root // the target, or that folder above it
	below string   // the target's path in base, if it is yet to be made
	name  string   // the stage's own path in base
	files *os.Root // name/new, which becomes the target or merges into it
	perm  fs.FileMode
	keep  bool // it holds the only copy of files that were replaced
}

// A move puts one file or one whole folder in place.
type move struct {
	path     string
	replaces bool
}

func newStage(dir string, perm fs.FileMode) (*stage, error) {
	if dir == "" {
		return nil, errors.New("the output folder has no name")
	}
	base, below, err := nearestFolder(dir)
	if err != nil {
		return nil, err
	}
	s := &stage{below: below, name: ".keyturn-" + rand.Text() + ".tmp", perm: perm}
	if s.base, err = os.OpenRoot(base); err != nil {
		return nil, err
	}
	if err = s.base.Mkdir(s.name, 0o700); err == nil {
		err = s.base.Mkdir(s.staged("."), perm)
	}
	if err == nil {
		s.files, err = s.base.OpenRoot(s.staged("."))
	}
	if err != nil {
		_ = s.discard()
		return nil, fmt.Errorf("cannot write in %s: %w", plain.Line(base), errors.Unwrap(err))
	}
	return s, nil
}

// nearestFolder splits dir into the part that exists and the rest. The user named
// that part, so links in it are followed.
func nearestFolder(dir string) (base, below string, err error) {
	for base = dir; ; base, below = filepath.Dir(base), path.Join(filepath.Base(base), below) {
		info, err := os.Stat(base)
		if err == nil && info.IsDir() {
			return base, below, nil
		}
		base = filepath.Clean(base)
		if _, linkErr := os.Lstat(base); linkErr == nil {
			return "", "", fmt.Errorf("cannot write to %s: it is not a folder", plain.Line(base))
		}
		if errors.Is(err, fs.ErrPermission) || base == filepath.Dir(base) {
			return "", "", err
		}
	}
}

func (s *stage) staged(name string) string { return path.Join(s.name, "new", name) }

func (s *stage) setAside(n int) string { return path.Join(s.name, "old-"+strconv.Itoa(n)) }

func (s *stage) makeFolders(folders []string) error {
	at := cursor{root: s.files}
	defer at.close()
	for _, folder := range folders {
		if err := at.mkdir(folder, s.perm); err != nil {
			return entryError(folder, explainNameClash(err))
		}
	}
	return nil
}

// plan returns the fewest moves that merge entries into an existing target.
func (s *stage) plan(entries []Entry, force bool) ([]move, error) {
	if s.below != "" {
		return nil, nil
	}
	var moves []move
	merges := map[string]bool{} // for each folder seen: whether it exists, or moves whole
	place := func(name string, isDir bool) (descend bool, err error) {
		if descend, seen := merges[name]; seen {
			return descend, nil
		}
		existing, err := s.base.Lstat(name)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			moves = append(moves, move{path: name})
		case err != nil:
			return false, entryError(name, err)
		case existing.IsDir() && isDir:
			descend = true
		case existing.IsDir():
			return false, entryError(name, errors.New("a folder is in this file's way, and folders are never replaced"))
		case !force:
			return false, entryError(name, fs.ErrExist)
		default:
			moves = append(moves, move{path: name, replaces: true})
		}
		if isDir {
			merges[name] = descend
		}
		return descend, nil
	}
	for _, entry := range entries {
		for name := range parents(entry.Path + "/") {
			descend, err := place(name, name != entry.Path || entry.Mode.IsDir())
			if err != nil {
				return nil, err
			}
			if !descend {
				break
			}
		}
	}
	return moves, nil
}

// commit moves the files into place. If a move fails, it undoes those before.
func (s *stage) commit(entries []Entry, force bool) error {
	_ = s.files.Close() // Windows does not rename an open folder
	if s.below != "" {
		if err := s.base.MkdirAll(path.Dir(s.below), s.perm); err != nil {
			return err
		}
		return s.base.Rename(s.staged("."), s.below)
	}
	moves, err := s.plan(entries, force) // again, since the target may have changed meanwhile
	if err != nil {
		return err
	}
	var done [][2]string
	rename := func(from, to string) error {
		err := s.base.Rename(from, to)
		if err == nil {
			done = append(done, [2]string{from, to})
		}
		return err
	}
	for n, m := range moves {
		if m.replaces {
			err = rename(m.path, s.setAside(n))
		}
		if err == nil {
			err = rename(s.staged(m.path), m.path)
		}
		if err != nil {
			return errors.Join(entryError(m.path, errors.Unwrap(err)), s.undo(done))
		}
	}
	return nil
}

func (s *stage) undo(renames [][2]string) error {
	for _, rename := range slices.Backward(renames) {
		if s.base.Rename(rename[1], rename[0]) != nil {
			s.keep = true
		}
	}
	if s.keep {
		return fmt.Errorf("not every file could be put back: the older ones are in %s",
			plain.Line(filepath.Join(s.base.Name(), s.name)))
	}
	return nil
}

// discard removes the stage and whatever is still in it.
func (s *stage) discard() error {
	defer s.base.Close()
	if s.files != nil {
		_ = s.files.Close()
	}
	if s.keep {
		return nil
	}
	return s.base.RemoveAll(s.name)
}
