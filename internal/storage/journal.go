package storage

import (
	"fmt"
	"path/filepath"

	"github.com/keyturn/keyturn/escrow/atrest"
	"github.com/keyturn/keyturn/internal/files/safefile"
	"github.com/keyturn/keyturn/internal/storage/objects"
	"github.com/keyturn/keyturn/internal/storage/rootkey"
)

// OpenJournal returns the place that a journal's location names. A folder is given by its absolute
// path. It may not be inside dataDir, if that is set, nor hold the root key.
func OpenJournal(location, dataDir string, root atrest.RootKey) (objects.Bucket, error) {
	bucket, err := objects.Open(location)
	if err != nil || objects.IsS3(location) {
		return bucket, err
	}
	if dataDir != "" && safefile.IsWithin(location, dataDir) {
		return nil, fmt.Errorf("%s is inside the data folder, and would be lost with it: use another disk", location)
	}
	if file, ok := root.(rootkey.File); ok && safefile.IsWithin(string(file), location) {
		return nil, fmt.Errorf("%s holds the root key, so whoever has the journal could read it: keep them apart",
			location)
	}
	if location, err = filepath.Abs(location); err != nil {
		return nil, err
	}
	return objects.Open(location)
}
