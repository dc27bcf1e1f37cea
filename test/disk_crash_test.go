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

// A diskWriter puts and revokes the keys of its own workbook, and remembers what was acknowledged.
type diskWriter struct {
	prefix       string
	acknowledged map[string]string // "" after a revocation
	// The request that was not acknowledged may have been carried out, or not.
	pending *diskRequest
}

// A diskRequest without a key is a revocation, and without an id too it is that of the workbook.
type diskRequest struct{ id, key string }

func newDiskWriters(n int) (writers []*diskWriter) {
	for i := range n {
		writers = append(writers, &diskWriter{prefix: fmt.Sprint("writer", i), acknowledged: map[string]string{}})
	}
	return writers
}

func (w *diskWriter) draw() *diskRequest {
	id, key := fmt.Sprint(w.prefix, ":", rand.IntN(min(10+2*len(w.acknowledged), 500))), escrow.NewKey()
	switch n := rand.IntN(100); {
	case n == 0:
		return &diskRequest{}
	case n < 33:
		return &diskRequest{id: id}
	}
	return &diskRequest{id, base64.StdEncoding.EncodeToString(key[:])}
}

// send sends the pending request again, or else a new one.
func (w *diskWriter) send(server servertest.API) (servertest.Response, error) {
	if w.pending == nil {
		w.pending = w.draw()
	}
	method, path, body := http.MethodDelete, servertest.KeyPath(w.pending.id), any(nil)
	if w.pending.id == "" {
		path = "/rcp/keys?prefix=" + w.prefix
	} else if w.pending.key != "" {
		method, body = http.MethodPut, map[string]string{"key": w.pending.key}
	}
	response, err := server.Try(method, path, operator, body)
	if err == nil && response.Status/100 == 2 {
		w.acknowledged, w.pending = w.pending.apply(w.acknowledged), nil
	}
	return response, err
}

func (p *diskRequest) apply(keys map[string]string) map[string]string {
	if p.id != "" {
		keys[p.id] = p.key
		return keys
	}
	for id := range keys {
		keys[id] = ""
	}
	return keys
}

func (w *diskWriter) run(t *testing.T, server servertest.API, answered *atomic.Int64) {
	for ; ; answered.Add(1) {
		if response, err := w.send(server); err != nil {
			return
		} else if w.pending != nil {
			t.Errorf("%s, %q: %d %s", w.prefix, w.pending.id, response.Status, response.Body)
			return
		}
	}
}

// check wants all that was acknowledged, and the pending request whole or not at all.
func (w *diskWriter) check(t *testing.T, server servertest.API) {
	t.Helper()
	if pending := w.pending; pending != nil {
		w.pending = nil
		done := pending.apply(maps.Clone(w.acknowledged))
		if maps.Equal(done, diskKeys(t, server, slices.Collect(maps.Keys(done)))) {
			w.acknowledged = done
			return
		}
	}
	diskExpect(t, server, w.acknowledged)
}

// diskCrashes kills the server among writers each time that beforeKill returns.
// It does so for [diskRounds] rounds, and then for as long as beforeKill asks for another.
func diskCrashes(t *testing.T, server *servertest.Process, fault string, beforeKill func(round int) (again bool)) {
	writers, rounds := newDiskWriters(16), diskRounds(t, 6)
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
	t.Logf("%d acknowledged writes", answered.Load())
	servertest.LogFaults(t, round, fault)
}

func TestDiskKilledDuringWrites(t *testing.T) {
	t.Parallel()
	diskCrashes(t, servertest.Start(t, servertest.Options{}), "kill -9 during writes", func(int) bool {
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
	diskCrashes(t, server, "kill -9 during root-key rotation", func(round int) bool {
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
