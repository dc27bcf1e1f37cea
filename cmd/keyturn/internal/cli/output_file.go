package cli

import (
	"io/fs"

	"github.com/keyturn/keyturn/internal/files/safefile"
)

// WriteOutput writes what produce returns to the file that -o names, unless that is one of the
// inputs. It creates the file first, so that a bad path uses up no release.
func WriteOutput(path string, perm fs.FileMode, inputs []string, produce func() ([]byte, error)) error {
	if path == "" {
		return UsageErrorf("-o needs a file name")
	}
	for _, input := range inputs {
		if safefile.Same(path, input) {
			return UsageErrorf("the output would replace %s, which this command reads", input)
		}
	}
	return safefile.Fill(path, perm, func(file *safefile.File) error {
		data, err := produce()
		if err == nil {
			_, err = file.Write(data)
		}
		return err
	})
}
