package player

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/release/epoch/internal/protocol"
)

func epochAndEnvelope(id uint64) (protocol.EpochKey, protocol.PlayResponse) {
	epoch, key := protocol.EpochKey{EpochID: id, Key: escrow.NewKey()}, escrow.NewKey()
	return epoch, protocol.PlayResponse{EpochID: id, Wrapped: protocol.Wrap(&epoch.Key, &key)}
}

func opens(r *keyring, envelope protocol.PlayResponse) bool {
	_, ok, _ := r.open(envelope, nil)
	return ok
}

func TestPreviousKeyLastsForTheGracePeriodOnly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newKeyring()
		var envelopes [3]protocol.PlayResponse
		var held [3]*protocol.EpochKey
		for i := range envelopes {
			var epoch protocol.EpochKey
			epoch, envelopes[i] = epochAndEnvelope(uint64(i))
			time.Sleep(10 * time.Second)
			r.add(epoch)
			held[i] = r.current
		}
		expect := func(want [3]bool) {
			t.Helper()
			synctest.Wait()
			for i := range want {
				if wiped := held[i].Key == (escrow.Key{}); opens(r, envelopes[i]) != want[i] || wiped == want[i] {
					t.Fatalf("epoch %d: wiped %v, want usable %v", i, wiped, want[i])
				}
			}
		}
		expect([3]bool{false, true, true})
		time.Sleep(29 * time.Second)
		expect([3]bool{false, true, true})
		time.Sleep(time.Second)
		expect([3]bool{false, false, true})
		r.revoke()
		expect([3]bool{})
	})
}

func TestEnvelopeMayOvertakeItsKeyOrCrossARevocation(t *testing.T) {
	r := newKeyring()
	epoch, envelope := epochAndEnvelope(7)
	_, ok, changed := r.open(envelope, nil)
	r.add(epoch)
	<-changed
	if ok || !opens(r, envelope) {
		t.Fatal("the envelope must open once its key has come, and not before")
	}
	copied := r.copyCurrent()
	r.revoke()
	if _, ok, _ := r.open(envelope, copied); !ok {
		t.Fatal("a request in flight lost its key")
	}
}
