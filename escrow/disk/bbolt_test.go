package disk

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strings"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"
)

// pages.go reads bbolt's file format, which bbolt does not promise to keep. Before
// you change this version, compare pages.go with bbolt's internal/common package,
// and run TestRandomDamageIsRefusedOrHarmless with KEYTURN_TEST_CORRUPTIONS=20000.
const checkedBoltVersion = "v1.5.1"

func TestBoltVersionIsPinned(t *testing.T) {
	version, err := exec.Command("go", "list", "-m", "-f", "{{.Version}}", "go.etcd.io/bbolt").Output()
	if err != nil {
		t.Fatal(err)
	}
	if got := strings.TrimSpace(string(version)); got != checkedBoltVersion {
		t.Fatalf("go.mod has bbolt %s, but pages.go was checked against the file format of %s", got, checkedBoltVersion)
	}
}

// TestBoltAloneCannotRefuseDamage shows why pages.go exists. Each case damages a
// file in a way that Open refuses and that bbolt's public API does not. If a later
// bbolt fails this test by reporting the damage, that part of pages.go can go.
func TestBoltAloneCannotRefuseDamage(t *testing.T) {
	if path := os.Getenv("KEYTURN_TEST_BOLT_FILE"); path != "" {
		readWithBoltAlone(path, os.Getenv("KEYTURN_TEST_BOLT_CALL"))
	}
	file, want := sample(t)
	dir, pageSize := t.TempDir(), os.Getpagesize()
	path := filepath.Join(dir, fileName)
	if err := os.WriteFile(path, file, 0o600); err != nil {
		t.Fatal(err)
	}
	var root, newerHeader int
	store := open(t, dir)
	err := store.view(func(tx *bolt.Tx) error {
		root, newerHeader = int(tx.Bucket(itemsBucket).Root()), tx.ID()%2
		return nil
	})
	if err := errors.Join(err, store.Close()); err != nil {
		t.Fatal(err)
	}
	firstLink := root*pageSize + pageHeaderSize // key offset(4) key size(4) child page(8)

	for _, c := range []struct {
		name, call, outcome string
		damage              func(file []byte)
	}{
		{"a bad header silently undoes the last of four commits", "Check", "no error at version 3", func(file []byte) {
			file[newerHeader*pageSize+pageHeaderSize] ^= 1
		}},
		{"a key beyond the file faults on Check's own goroutine", "Check", "fatal error: fault", func(file []byte) {
			native.PutUint32(file[firstLink:], uint32(len(file)-firstLink))
		}},
		{"a page that links to itself makes a cursor loop for ever", "Cursor", "runaway memory", func(file []byte) {
			native.PutUint64(file[firstLink+8:], uint64(root))
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			altered := bytes.Clone(file)
			c.damage(altered)
			if refusedOrIntact(t, dir, altered, want) == nil {
				t.Fatal("Open accepted the file")
			}
			child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestBoltAloneCannotRefuseDamage$")
			child.Env = append(os.Environ(), "KEYTURN_TEST_BOLT_FILE="+path, "KEYTURN_TEST_BOLT_CALL="+c.call)
			if output, _ := child.CombinedOutput(); !bytes.Contains(output, []byte(c.outcome)) {
				t.Errorf("bbolt's %s gave %.300q, want %q", c.call, output, c.outcome)
			}
		})
	}
}

// readWithBoltAlone runs in a child process. It takes every precaution that Go
// and bbolt offer, prints the outcome, and exits.
func readWithBoltAlone(path, call string) {
	exit := func(outcome ...any) { fmt.Println(outcome...); os.Exit(1) }
	go func() {
		for stats := new(runtime.MemStats); stats.HeapAlloc < 64<<20; time.Sleep(5 * time.Millisecond) {
			runtime.ReadMemStats(stats)
		}
		exit("runaway memory")
	}()
	debug.SetPanicOnFault(true)
	defer func() { exit("recovered:", recover()) }()
	db, err := bolt.Open(path, 0, &bolt.Options{ReadOnly: true})
	if err != nil {
		exit("refused:", err)
	}
	exit("refused:", db.View(func(tx *bolt.Tx) error {
		if call == "Check" {
			if err := <-tx.Check(); err != nil {
				return err
			}
		}
		head, err := scan(tx, func([]byte, row) error { return nil })
		if err == nil {
			exit("no error at version", head.version)
		}
		return err
	}))
}
