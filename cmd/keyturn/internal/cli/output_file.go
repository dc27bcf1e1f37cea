package cli

import (
	"io/fs"
	"os"

	"github.com/keyturn/keyturn/internal/files/safefile"
)

// CreateOutput starts the file that -o names. Call it before asking for a key, so
// that a bad path uses up no release. It refuses to replace one of the inputs.
func CreateOutput(path string, perm fs.FileMode, inputs ...string) (*safefile.File, error) {
	if path == "" {
		return nil, UsageErrorf("-o needs a file name")
	}
	if target, err := os.Stat(path); err == nil {
		for _, input := range inputs {
			if source, err := os.Stat(input); err == nil && os.SameFile(target, source) {
				return nil, UsageErrorf("the output would replace %s, which this command reads", input)
			}
		}
	}
	return safefile.Create(path, perm)
}

func CommitOutput(file *safefile.File, data []byte) error {
	if _, err := file.Write(data); err != nil {
		return err
	}
	return file.Commit()
}
