// Package folder chooses what is sealed of a folder on disk. It applies --exclude, .keyturnignore
// and --links, and gives the rest as a file system.
package folder

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/internal/text/glob"
)

// Options say what is left out.
type Options struct {
	// Exclude has patterns of package glob. No line of an ignore file undoes one.
	Exclude []string
	Links   Links
}

// A View is the chosen part of a folder, as it was when it was listed.
type View struct {
	// LeftOut has what a pattern left out, where a folder's name ends in "/". Skipped has the links that were.
	LeftOut, Skipped []string
	Warnings         []string

	root     string
	children map[string][]fs.DirEntry
	// elsewhere has the place on disk of each name that is not at that path under root.
	elsewhere map[string]string
}

// File returns a view of the one file at place, under name.
func File(place, name string) (*View, error) {
	place, err := realPath(place)
	if err != nil {
		return nil, err
	}
	v := &View{children: map[string][]fs.DirEntry{}, elsewhere: map[string]string{}}
	for at := place; name != "."; name, at = path.Dir(name), filepath.Dir(place) {
		info, err := os.Stat(at)
		if err != nil {
			return nil, err
		}
		v.children[path.Dir(name)] = []fs.DirEntry{renamed{fs.FileInfoToDirEntry(info), path.Base(name)}}
		v.elsewhere[name] = at
	}
	return v, nil
}

type renamed struct {
	fs.DirEntry
	name string
}

func (r renamed) Name() string { return r.name }

// List returns a view of the folder dir. One error names all the links that cannot be followed.
func List(ctx context.Context, dir string, opts Options) (*View, error) {
	root, err := realPath(dir)
	if err != nil {
		return nil, err
	}
	l := &lister{
		View:  &View{root: root, children: map[string][]fs.DirEntry{}, elsewhere: map[string]string{}},
		links: opts.Links, excluded: make([][]string, len(opts.Exclude)), describer: startDescriber(),
	}
	for _, text := range opts.Exclude {
		l.excludes = append(l.excludes, glob.Parse(text))
	}
	err = l.walk(ctx, ".", nil)
	if l.describer.wait(); err != nil {
		return nil, err
	}
	if err := l.finishLinks(); err != nil {
		return nil, err
	}
	for i, pattern := range l.excludes {
		text, unmatched := opts.Exclude[i], pattern.Check(l.excluded[i])
		if unmatched == nil {
			continue
		}
		if meant := l.relativePattern(dir, text); meant != "" {
			return nil, fmt.Errorf(`--exclude "%s" starts with the folder, and patterns are relative to it: write "%s"`,
				text, meant)
		}
		l.warnf(`--exclude "%s" %v`, text, unmatched)
	}
	return l.View, nil
}

// relativePattern returns what text means if it is a path through dir, as a shell completes it,
// to something that was kept. Otherwise it returns "".
func (v *View) relativePattern(dir, text string) string {
	dir, _ = filepath.Abs(dir) // without a working folder, nothing is within it
	place, _ := filepath.Abs(text)
	name, inside := within(dir, place)
	if inside && !strings.HasPrefix(text, name) && v.HasFile(glob.Parse("/"+name).Covers) {
		return "/" + name
	}
	return ""
}

// HasFile reports whether a file was chosen whose name is wanted.
func (v *View) HasFile(wanted func(name string) bool) bool {
	for dir, children := range v.children {
		for _, child := range children {
			name := path.Join(dir, child.Name())
			if _, isDir := v.children[name]; !isDir && wanted(name) {
				return true
			}
		}
	}
	return false
}

type lister struct {
	*View
	links    Links
	excludes []glob.Pattern
	excluded [][]string // for each of excludes, what it covered
	ignores  ignoreRules
	refused  []string

	describer *describer
}

// walk lists dir. Above are the places on disk of the folders through which it was reached.
func (l *lister) walk(ctx context.Context, dir string, above []string) error {
	place := l.place(dir)
	children, err := os.ReadDir(place)
	if err != nil {
		return err
	}
	for _, child := range children {
		if child.Name() == ignoreFile {
			if err := l.readIgnoreFile(dir); err != nil {
				return err
			}
		} else if nearIgnoreFile.MatchString(child.Name()) {
			l.warnf("%s is not read: an ignore file is named %s", path.Join(dir, child.Name()), ignoreFile)
		}
	}
	above = append(above, place)
	kept, places := children[:0], make([]string, 0, len(children))
	for _, child := range children {
		if err := ctx.Err(); err != nil {
			return err
		}
		name, at := path.Join(dir, child.Name()), filepath.Join(place, child.Name())
		isDir, isLink := child.IsDir(), child.Type() == fs.ModeSymlink
		if isLink && l.links.follows() {
			target, err := os.Stat(at)
			isDir = err == nil && target.IsDir()
		}
		if l.leavesOut(name, isDir) {
			continue
		}
		if isLink {
			if at = l.follow(name, at, above); at == "" {
				continue
			}
		}
		if isLink || l.elsewhere[dir] != "" {
			if l.elsewhere[name] = at; len(l.elsewhere) > maxFollowed {
				return fmt.Errorf("the folder's links lead to more than 1,000,000 files, the last being %q", name)
			}
		}
		if kept, places = append(kept, child), append(places, at); isDir {
			if err := l.walk(ctx, name, above); err != nil {
				return err
			}
		}
	}
	l.children[dir] = kept
	l.describer.folders <- listing{kept, places}
	return nil
}

func (l *lister) leavesOut(name string, isDir bool) bool {
	out := l.ignores.match(name, isDir)
	if isDir {
		name += "/"
	}
	for i, pattern := range l.excludes {
		if pattern.Covers(name) {
			out, l.excluded[i] = true, append(l.excluded[i], name)
		}
	}
	if out {
		l.LeftOut = append(l.LeftOut, name)
	}
	return out
}

func (v *View) warnf(format string, args ...any) {
	v.Warnings = append(v.Warnings, fmt.Sprintf(format, args...))
}

func (v *View) place(name string) string {
	if place, ok := v.elsewhere[name]; ok {
		return place
	}
	return filepath.Join(v.root, filepath.FromSlash(name))
}

// Open opens a file that [View.ReadDir] has listed.
func (v *View) Open(name string) (fs.File, error) { return open(v.place(name)) }

// ReadDir lists what was chosen in a folder. Only [View.Lstat] tells what a link there stands for.
func (v *View) ReadDir(name string) ([]fs.DirEntry, error) { return v.children[name], nil }

// Lstat describes a file, or the target of a link that was followed.
func (v *View) Lstat(name string) (fs.FileInfo, error) {
	if i := v.index(name); i >= 0 {
		if child, ok := v.children[path.Dir(name)][i].(described); ok {
			return child.info, nil
		}
	}
	return os.Lstat(v.place(name))
}

// ReadLink completes [fs.ReadLinkFS].
func (v *View) ReadLink(name string) (string, error) { return os.Readlink(v.place(name)) }

func realPath(place string) (string, error) {
	place, err := filepath.EvalSymlinks(place)
	if err != nil || filepath.IsAbs(place) {
		return place, err
	}
	// The working folder's name may hold links too, which a ".." must not be taken to undo.
	working, err := os.Getwd()
	if err == nil {
		working, err = filepath.EvalSymlinks(working)
	}
	return filepath.Join(working, place), err
}

// Abridge joins the first few names, and counts the rest.
func Abridge(names []string, separator string) string {
	const shown = 10
	if len(names) <= shown {
		return strings.Join(names, separator)
	}
	return fmt.Sprintf("%s%sand %d more", strings.Join(names[:shown], separator), separator, len(names)-shown)
}
