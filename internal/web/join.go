package web

import (
	"fmt"
	"io/fs"
	"path"
	"regexp"
	"strings"
)

// The sources keep to these forms, each on one line, so that joining them needs no parser.
var (
	linkLine    = regexp.MustCompile(`^(import|export) (\{[\w, ]+\}) from '(\.[\w./-]+)';$`)
	declaration = regexp.MustCompile(`^(?:export )?((?:async )?(?:function\*?|class|const|let) (\w+).*)`)
	moduleWord  = regexp.MustCompile(`^(import|export)\b`)
)

// A joiner makes one ES module of an entry file and all that it imports. They
// then share one scope, so their top-level names must differ.
type joiner struct {
	files    fs.FS
	out      strings.Builder
	done     map[string]bool   // false while a file's imports are being added
	declared map[string]string // name to file
}

func joinModule(files fs.FS, entry string) (string, error) {
	j := &joiner{files: files, done: map[string]bool{}, declared: map[string]string{}}
	err := j.add(entry)
	return j.out.String(), err
}

func (j *joiner) add(file string) error {
	if done, seen := j.done[file]; done {
		return nil
	} else if seen {
		return fmt.Errorf("%s is part of an import cycle", file)
	}
	j.done[file] = false
	source, err := fs.ReadFile(j.files, file)
	if err != nil {
		return err
	}
	var body strings.Builder
	for line := range strings.Lines(string(source)) {
		kept, err := j.rewrite(file, strings.TrimRight(line, "\r\n"))
		if err != nil {
			return err
		}
		body.WriteString(kept)
	}
	j.done[file] = true
	fmt.Fprintf(&j.out, "// %s\n%s\n", file, body.String())
	return nil
}

func (j *joiner) rewrite(file, line string) (string, error) {
	if link := linkLine.FindStringSubmatch(line); link != nil && !strings.Contains(link[2], " as ") {
		kept := ""
		if link[1] == "export" {
			kept = "export " + link[2] + ";\n"
		}
		return kept, j.add(path.Join(path.Dir(file), link[3]))
	}
	if declared := declaration.FindStringSubmatch(line); declared != nil {
		name := declared[2]
		if other, taken := j.declared[name]; taken {
			return "", fmt.Errorf("both %s and %s declare %s", other, file, name)
		}
		j.declared[name] = file
		return declared[1] + "\n", nil
	}
	if moduleWord.MatchString(line) {
		return "", fmt.Errorf("%s has an import or export of a form that cannot be joined: %s", file, line)
	}
	return line + "\n", nil
}
