package player

import (
	"sync"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/text/redact"
	"github.com/keyturn/keyturn/release/epoch/internal/protocol"
)

// grace is how long the previous epoch key still opens envelopes in flight.
const grace = 30 * time.Second

// A keyring holds a connection's current epoch key, and briefly the one before.
type keyring struct {
	redact.Always
	mu                sync.Mutex
	current, previous *protocol.EpochKey
	changed           chan struct{}
}

func newKeyring() *keyring { return &keyring{changed: make(chan struct{})} }

func (r *keyring) add(key protocol.EpochKey) {
	r.mu.Lock()
	defer r.mu.Unlock()
	wipe(&r.previous)
	r.previous, r.current = r.current, &key
	if retired := r.previous; retired != nil {
		time.AfterFunc(grace, func() {
			r.mu.Lock()
			defer r.mu.Unlock()
			if r.previous == retired {
				wipe(&r.previous)
			}
		})
	}
	close(r.changed)
	r.changed = make(chan struct{})
}

func (r *keyring) revoke() {
	r.mu.Lock()
	defer r.mu.Unlock()
	wipe(&r.current)
	wipe(&r.previous)
}

// copyCurrent returns a copy of the current key for one request. With it the answer opens even
// if the key is revoked meanwhile, which matters because the server has counted the release.
func (r *keyring) copyCurrent() *protocol.EpochKey {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.current == nil {
		return nil
	}
	copied := *r.current
	return &copied
}

// open unwraps an envelope with the keys held, or with the copy made for its request. An envelope
// can arrive before its key, so on failure open returns a channel that closes when the next key comes.
func (r *keyring) open(envelope protocol.PlayResponse, copied *protocol.EpochKey) (escrow.Key, bool, <-chan struct{}) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, held := range []*protocol.EpochKey{r.current, r.previous, copied} {
		if held != nil && held.EpochID == envelope.EpochID {
			if key, ok := protocol.Unwrap(&held.Key, envelope.Wrapped); ok {
				return key, true, nil
			}
		}
	}
	return escrow.Key{}, false, r.changed
}

func wipe(slot **protocol.EpochKey) {
	if *slot != nil {
		clear((*slot).Key[:])
		*slot = nil
	}
}
