package ratchet

import (
	"crypto/hmac"
	"crypto/sha256"
	"testing"
	"time"

	"github.com/keyturn/keyturn/escrow"
)

func TestKeysFollowTheClockAndNeverRepeat(t *testing.T) {
	now := time.Unix(3000, 0)
	r := New(5*time.Minute, func() time.Time { return now })
	seen := map[escrow.Key]bool{}
	for _, step := range []struct {
		unix  int64
		epoch uint64
		fresh bool
	}{{3000, 10, true}, {3299, 10, false}, {3300, 11, true}, {3e9, 1e7, true}, {3000, 10, true}} {
		now = time.Unix(step.unix, 0)
		r.Advance()
		for _, subscriber := range []string{"alice", "bob"} {
			key, position := r.Key(subscriber)
			if position.Epoch != step.epoch || seen[key] == step.fresh {
				t.Fatalf("%s at %d: epoch %d, key seen before: %v", subscriber, step.unix, position.Epoch, seen[key])
			}
			seen[key] = true
		}
	}
}

func TestAdvanceOverwritesTheRootOneWay(t *testing.T) {
	now := time.Unix(0, 0)
	r := New(time.Second, func() time.Time { return now })
	mac := hmac.New(sha256.New, r.root[:])
	mac.Write([]byte("keyturn-epoch-v1|root\x01"))
	now = now.Add(time.Second)
	if r.Advance(); r.root != escrow.Key(mac.Sum(nil)) {
		t.Fatal("the new root is not HKDF-Expand of the old")
	}
}

func TestAStolenRootIsUselessAfterReplace(t *testing.T) {
	now := time.Unix(0, 0)
	r := New(time.Second, func() time.Time { return now })
	stolen := &Ratchet{seconds: 1, now: r.now, root: r.root, position: r.position}
	agree := func() bool {
		now = now.Add(time.Second)
		r.Advance()
		stolen.Advance()
		ours, _ := r.Key("alice")
		theirs, _ := stolen.Key("alice")
		return ours == theirs
	}
	if !agree() {
		t.Fatal("the copy should follow until the root is replaced")
	}
	if r.Replace(); agree() {
		t.Fatal("the copy still follows")
	}
}
