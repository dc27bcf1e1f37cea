package player

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"time"

	"github.com/gofrs/flock"

	"github.com/keyturn/keyturn/internal/files/safefile"
)

const (
	ledgerVersion = 1
	// clockSlack lets a clock be corrected, or differ a little from the server's.
	// It gives a lease no more time: expiry goes by the latest time seen.
	clockSlack = 5 * time.Minute
	lockPoll   = 5 * time.Millisecond
)

var errLedgerDamaged = errors.New("the ledger is damaged, or from a newer keyturn: remove it, then check each lease in")

// A ledger is what a device remembers of its leases. Only a lease that is in it
// plays, so losing it gives no plays back.
type ledger struct {
	Version int `json:"version"`
	// Latest is the latest time that the device has seen.
	Latest time.Time              `json:"latest"`
	Leases map[string]ledgerEntry `json:"leases"` // by digest
}

type ledgerEntry struct {
	Expires time.Time `json:"expires"`
	Played  int       `json:"played"`
}

// updateLedger runs change with the ledger locked against other processes, and
// saves the result even if change fails: even a refused play records the time.
func updateLedger(ctx context.Context, path string, change func(*ledger) error) error {
	lock := flock.New(path + ".lock")
	if _, err := lock.TryLockContext(ctx, lockPoll); err != nil {
		return fmt.Errorf("locking %s: %w", path, err)
	}
	defer lock.Close()

	state := ledger{Version: ledgerVersion, Leases: map[string]ledgerEntry{}}
	if data, err := os.ReadFile(path); err == nil {
		state = ledger{}
		if json.Unmarshal(data, &state) != nil || state.Version != ledgerVersion || state.Leases == nil {
			return fmt.Errorf("%s: %w", path, errLedgerDamaged)
		}
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	refusal := change(&state)
	data, err := json.Marshal(state)
	if err == nil {
		err = safefile.Write(path, data, 0o600)
	}
	return errors.Join(refusal, err)
}

// add records a lease that has just come from its server. The server's time replaces Latest,
// which repairs a ledger that was once used with a clock set far ahead.
func (b *ledger) add(l *Lease) {
	b.Latest = l.signed.Issued
	b.Leases[l.digest()] = ledgerEntry{Expires: l.Expires()}
}

// check records the time, and returns an error unless the lease may play now.
func (b *ledger) check(l *Lease, now time.Time) error {
	// Round drops the monotonic reading, which would hide a change to the clock.
	if now = now.Round(0).UTC(); now.After(b.Latest) {
		b.Latest = now
	}
	maps.DeleteFunc(b.Leases, func(_ string, h ledgerEntry) bool { return !b.Latest.Before(h.Expires) })
	held, ok := b.Leases[l.digest()]
	switch {
	case !b.Latest.Before(l.Expires()):
		return fmt.Errorf("%w: it ran until %s", ErrExpired, l.Expires().Format(time.RFC3339))
	case !ok:
		return ErrNotHeld
	case now.Before(b.Latest.Add(-clockSlack)):
		return fmt.Errorf("%w: it says %s, and the device has seen %s",
			ErrClockSetBack, now.Format(time.RFC3339), b.Latest.Format(time.RFC3339))
	case l.Plays() > 0 && held.Played >= l.Plays():
		return ErrUsedUp
	}
	return nil
}
