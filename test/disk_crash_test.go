package test

import (
	"encoding/base64"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

// diskRounds is how often a crash test kills the server.
func diskRounds(t *testing.T, usual int) int {
	text := os.Getenv("KEYTURN_TEST_ROUNDS")
	if text == "" {
		return usual
	}
	rounds, err := strconv.Atoi(text)
	if err != nil || rounds < 1 {
		t.Fatalf("KEYTURN_TEST_ROUNDS is %q, and must be a number from 1 up", text)
	}
	return rounds
}

// diskKeys releases the ids, and maps each to its key in base64, or to "".
func diskKeys(t *testing.T, server servertest.API, ids []string) map[string]string {
	t.Helper()
	held := map[string]string{}
	for chunk := range slices.Chunk(ids, 1000) {
		var answer struct {
			Keys []struct {
				ID  string `json:"key_id"`
				Key string `json:"key"`
			} `json:"keys"`
		}
		server.Call(http.MethodPost, "/rcp/keys/release", operator, map[string]any{"key_ids": chunk}).
			Want(http.StatusOK).Decode(&answer)
		for _, released := range answer.Keys {
			held[released.ID] = released.Key
		}
	}
	if len(held) != len(ids) {
		t.Fatalf("%d answers for %d ids", len(held), len(ids))
	}
	return held
}

func diskExpect(t *testing.T, server servertest.API, want map[string]string) {
	t.Helper()
	for id, key := range diskKeys(t, server, slices.Collect(maps.Keys(want))) {
		if key != want[id] {
			t.Fatalf("%s is %q, want %q", id, key, want[id])
		}
	}
}

// A diskWriter puts and deletes its own ids, and remembers what was acknowledged.
type diskWriter struct {
	prefix       string
	acknowledged map[string]string // "" after a delete
	// The request that got no answer may have been carried out, or not.
	pendingID, pendingKey string
}

func (w *diskWriter) run(t *testing.T, server servertest.API, answered *atomic.Int64) {
	for {
		w.pendingID, w.pendingKey = fmt.Sprint(w.prefix, ":", rand.IntN(min(10+2*len(w.acknowledged), 500))), ""
		method, body := http.MethodDelete, any(nil)
		if rand.IntN(3) > 0 {
			key := escrow.NewKey()
			w.pendingKey = base64.StdEncoding.EncodeToString(key[:])
			method, body = http.MethodPut, map[string]string{"key": w.pendingKey}
		}
		response, err := server.Try(method, servertest.KeyPath(w.pendingID), operator, body)
		if err != nil {
			return
		}
		if response.Status/100 != 2 {
			t.Errorf("%s %s: %d %s", method, w.pendingID, response.Status, response.Body)
			return
		}
		w.acknowledged[w.pendingID] = w.pendingKey
		answered.Add(1)
	}
}

func (w *diskWriter) check(t *testing.T, server servertest.API) {
	if diskKeys(t, server, []string{w.pendingID})[w.pendingID] == w.pendingKey {
		w.acknowledged[w.pendingID] = w.pendingKey
	}
	diskExpect(t, server, w.acknowledged)
}

// diskCrashes kills the server among writers each time that beforeKill returns.
// It does so for that many rounds, and then for as long as beforeKill asks for another.
func diskCrashes(t *testing.T, server *servertest.Process, rounds int, beforeKill func(round int) (again bool)) {
	writers := make([]*diskWriter, 16)
	for i := range writers {
		writers[i] = &diskWriter{prefix: fmt.Sprint("writer", i), acknowledged: map[string]string{}}
	}
	var answered atomic.Int64
	round := 0
	for again := false; round < rounds || again; round++ {
		var running sync.WaitGroup
		before, api := answered.Load(), server.API
		for _, w := range writers {
			running.Go(func() { w.run(t, api, &answered) })
		}
		func() {
			defer running.Wait()
			defer server.Kill()
			servertest.Eventually(t, "some writes", func() bool { return answered.Load() > before+50 || t.Failed() })
			again = beforeKill(round)
		}()
		server.Restart()
		for _, w := range writers {
			w.check(t, server.API)
		}
	}
	t.Logf("%d kills, %d acknowledged writes", round, answered.Load())
}

func TestDiskKilledDuringWrites(t *testing.T) {
	t.Parallel()
	diskCrashes(t, servertest.Start(t, servertest.Options{}), diskRounds(t, 6), func(int) bool {
		time.Sleep(rand.N(40 * time.Millisecond))
		return false
	})
}

func TestDiskKilledDuringRotation(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Options{})
	settled := map[string]string{}
	for batch := range 10 {
		var entries []map[string]string
		for i := range 100 {
			id, key := fmt.Sprint("settled:", batch, "-", i), escrow.NewKey()
			settled[id] = base64.StdEncoding.EncodeToString(key[:])
			entries = append(entries, map[string]string{"key_id": id, "key": settled[id]})
		}
		server.Call(http.MethodPost, "/rcp/keys", operator, map[string]any{"keys": entries}).Want(http.StatusNoContent)
	}
	server.Run(operator, "backup", "-o", "first").Want(0)

	// The new file has this name only during a rewrite, so finding it after a kill
	// proves when the kill came. A kill can miss, so rounds go on until one hits.
	draftExists := func() bool {
		_, err := os.Stat(filepath.Join(server.Data, "keyturn.db.new"))
		return err == nil
	}
	const maxRounds = 100
	midway := 0
	var rotating sync.WaitGroup
	diskCrashes(t, server, diskRounds(t, 6), func(round int) bool {
		rotating.Wait()
		api := server.API
		rotating.Go(func() {
			for { // so that the kill finds one under way
				response, err := api.Try(http.MethodPost, "/admin/root-key/rotate", operator, nil)
				if err != nil {
					return
				} else if response.Status != http.StatusOK {
					t.Errorf("rotating: %d %s", response.Status, response.Body)
					return
				}
			}
		})
		time.Sleep(rand.N(60 * time.Millisecond))
		// Until one has hit, every kill waits for a rewrite. After that, every other one does.
		for deadline := time.Now().Add(time.Minute); (midway == 0 || round%2 == 0) && !t.Failed() && !draftExists(); {
			if time.Now().After(deadline) {
				t.Error("rotation never began to rewrite the store")
			}
		}
		server.Kill()
		if draftExists() {
			midway++
		}
		return midway == 0 && round < maxRounds && !t.Failed()
	})
	rotating.Wait()
	t.Logf("%d kills came while the file was being rewritten", midway)
	if midway == 0 {
		t.Error("recovery from a kill in mid-rewrite was not tested")
	}
	if draftExists() {
		t.Error("a half-written copy of the store is left behind")
	}
	server.Run(operator, "rotate-root").Want(0)
	diskExpect(t, server.API, settled)
	server.Run("", "restore", "first", "--check", "--root-key-file", server.RootKey).Want(0)
}
