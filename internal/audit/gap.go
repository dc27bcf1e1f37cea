package audit

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/keyturn/keyturn/internal/files/safefile"
)

// A Gap says that events are missing from a chain that is otherwise sound.
type Gap struct {
	// Until is a time before which they all happened.
	Until time.Time `json:"until"`
	Cause string    `json:"cause"`
}

// Gap returns the gap that the entry records, if it records one.
func (e *Entry) Gap() (Gap, bool) {
	return Gap{Until: e.Time, Cause: e.Detail}, e.Action == actionLost
}

// OpenGap returns the gap at the end of the log under dataDir, which no line records yet: the
// server cannot write the log, or has stopped while it could not.
func OpenGap(dataDir string) (Gap, bool) {
	gap := Gap{Until: time.Now(), Cause: "the server could not write its last events"}
	return gap, outageMarkOf(dataDir).isSet()
}

// An outageMark outlives a server that stops with lines still in memory. It is the name of an empty
// file, since a full disk still lets that be renamed. The zero value marks nothing.
type outageMark struct{ dir string }

func outageMarkOf(dataDir string) outageMark { return outageMark{folderOf(dataDir, mainChain).dir} }

func (m outageMark) setPath() string   { return filepath.Join(m.dir, "outage") }
func (m outageMark) clearPath() string { return filepath.Join(m.dir, ".no-outage") }

func (m outageMark) isSet() bool {
	_, err := os.Stat(m.setPath())
	return m.dir != "" && err == nil
}

func (m outageMark) set() error   { return m.move(m.clearPath(), m.setPath()) }
func (m outageMark) clear() error { return m.move(m.setPath(), m.clearPath()) }

func (m outageMark) move(from, to string) error {
	if m.dir == "" {
		return nil
	}
	err := os.Rename(from, to)
	if errors.Is(err, fs.ErrNotExist) {
		err = os.WriteFile(to, nil, 0o600)
	}
	if err != nil {
		return err
	}
	return safefile.SyncDir(m.dir)
}
