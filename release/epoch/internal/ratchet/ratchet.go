// Package ratchet makes epoch keys from a root that exists only in memory.
//
// Each epoch the root is overwritten by a one-way function of itself, so whoever
// steals it can derive no earlier key. Each subscriber's key is derived from the
// root and a salt of its own, so it opens nobody else's envelopes.
package ratchet

import (
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"sync"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/text/redact"
)

const (
	nextRootInfo = "keyturn-epoch-v1|root"
	keyInfo      = "keyturn-epoch-v1|key|"
)

// A Position names one state of the root.
type Position struct {
	// Epoch is floor(Unix time / epoch length).
	Epoch uint64
	// Step counts changes to the root. Unlike Epoch it never repeats, whatever
	// the clock does.
	Step uint64
	// Generation counts the changes that were replacements.
	Generation uint64
}

// A Ratchet is safe for concurrent use.
type Ratchet struct {
	redact.Always
	seconds int64
	now     func() time.Time

	mu       sync.Mutex
	root     escrow.Key
	position Position
}

// New starts from a random root. The length is whole seconds, at least one.
func New(length time.Duration, now func() time.Time) *Ratchet {
	r := &Ratchet{seconds: int64(length / time.Second), now: now}
	r.Replace()
	return r
}

// Advance brings the root to the present epoch.
func (r *Ratchet) Advance() Position {
	r.mu.Lock()
	defer r.mu.Unlock()
	// A clock set back advances the root too: waiting for it to catch up would
	// leave one key in use for that long.
	if epoch := r.epoch(); epoch != r.position.Epoch {
		r.root = r.derive(nextRootInfo)
		r.position.Epoch = epoch
		r.position.Step++
	}
	return r.position
}

// Replace draws a random root, which cannot be derived from the last one.
func (r *Ratchet) Replace() {
	r.mu.Lock()
	defer r.mu.Unlock()
	rand.Read(r.root[:])
	r.position = Position{Epoch: r.epoch(), Step: r.position.Step + 1, Generation: r.position.Generation + 1}
}

// Key returns the key of the subscriber with that salt, as of the last Advance
// or Replace.
func (r *Ratchet) Key(salt string) (escrow.Key, Position) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.derive(keyInfo + salt), r.position
}

func (r *Ratchet) epoch() uint64 { return uint64(max(r.now().Unix(), 0) / r.seconds) }

func (r *Ratchet) derive(info string) escrow.Key {
	derived, err := hkdf.Expand(sha256.New, r.root[:], info, escrow.KeySize)
	if err != nil {
		panic(err) // only for a length that HKDF cannot give
	}
	defer clear(derived)
	return escrow.Key(derived)
}
