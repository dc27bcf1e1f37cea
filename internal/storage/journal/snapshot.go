package journal

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/keyturn/keyturn/internal/storage/objects"
	"github.com/keyturn/keyturn/internal/storage/pause"
	"github.com/keyturn/keyturn/internal/storage/rootkey"
)

const (
	maxInterval    = 30 * time.Second
	maxSnapshotAge = 24 * time.Hour
	// A snapshot is also due once the log since the last costs this much to read, and twice that snapshot's size.
	minSnapshotCost = 64 << 20
)

// A snapshotState is what the last round of maintenance found.
type snapshotState struct {
	taken   time.Time
	failure error
}

// interval is how often the target is looked at while nothing is written.
func (j *Journal) interval() time.Duration { return min(maxInterval, j.options.Keep/8) }

// maintain takes snapshots, and deletes what they have made needless. Every node of a cluster does
// so: at worst two take one at the same time, which their different pauses make rare.
func (j *Journal) maintain() {
	for pause.For(j.ctx, j.interval()/2+rand.N(j.interval()/2+1)) {
		err := j.maintainOnce(j.ctx)
		j.mu.Lock()
		if err != nil && j.snapshots.failure == nil && j.ctx.Err() == nil {
			j.options.Logger.Warn("the journal's snapshots cannot be kept up; this is tried again",
				"journal", j.target.String(), "error", err)
		}
		j.snapshots.failure = err
		j.mu.Unlock()
	}
}

func (j *Journal) maintainOnce(ctx context.Context) error {
	j.mu.Lock()
	end, isOurs := j.tip, j.queue.shipped > 0 && !errors.Is(j.failure, ErrForeign)
	isFailing := j.failure != nil
	j.mu.Unlock()
	if !isOurs {
		return nil
	}
	snapshots, err := j.target.snapshots(ctx)
	if err != nil {
		return err
	}
	// Deleting comes first, and goes on while writes fail, since it may be what a full target needs.
	// If it fails, a new snapshot may be what it needs, as when the latest is under a root key that is gone.
	if err = j.prune(ctx, snapshots); !isDamage(err) && !isFailing {
		err = errors.Join(err, j.snapshotIfDue(ctx, snapshots, &end))
	}
	if isDamage(err) {
		j.options.Logger.Warn("the journal's latest snapshot is damaged, so a new one is taken", "error", err)
		return j.renew(ctx)
	}
	return err
}

func (j *Journal) snapshotIfDue(ctx context.Context, snapshots []listed, end *tip) error {
	if len(snapshots) == 0 {
		return j.snapshot(ctx)
	}
	latest := snapshots[len(snapshots)-1]
	h, err := j.target.header(ctx, latest)
	if err != nil {
		return fmt.Errorf("%s %w", latest.Name, err)
	}
	j.mu.Lock()
	j.snapshots.taken = h.Time
	j.mu.Unlock()
	if whole, err := j.followsWhole(ctx, h, end.last); err != nil {
		return err
	} else if !whole {
		j.options.Logger.Warn("pieces are missing from the journal, so a snapshot is taken",
			"journal", j.target.String())
		return j.snapshot(ctx)
	}
	hasChanges := end.last > h.Number && (end.Version > h.Version || end.Base != h.Base)
	if hasChanges && (time.Since(h.Time) >= min(maxSnapshotAge, j.options.Keep/2) ||
		end.Cost-h.Cost > max(minSnapshotCost, 2*latest.Size) || rootkey.IDOf(end.Key) != rootkey.IDOf(h.Key)) {
		return j.snapshot(ctx)
	}
	return nil
}

// followsWhole reports whether every piece after a snapshot is there, up to last. Some may have gone
// elsewhere, as they do while the journal's folder is not mounted. Each is looked for once.
func (j *Journal) followsWhole(ctx context.Context, snapshot *header, last int64) (bool, error) {
	if j.checked.snapshot != snapshot.id {
		j.checked.snapshot, j.checked.last = snapshot.id, snapshot.Number
	}
	if last <= j.checked.last {
		return true, nil
	}
	pieces, err := j.target.pieces(ctx, j.checked.last+1, last)
	if err != nil || int64(len(pieces)) != last-j.checked.last {
		return false, err
	}
	j.checked.last = last
	return true, nil
}

// renew begins a run and takes a snapshot. A restore then needs no earlier piece, and no earlier root key.
func (j *Journal) renew(ctx context.Context) error {
	if err := changeLineage(ctx, recorder{j.store, j}, (*lineage).beginRun); err != nil {
		return err
	}
	if err := j.CatchUp(ctx); err != nil {
		return err
	}
	return j.snapshot(ctx)
}

func (j *Journal) snapshot(ctx context.Context) error {
	j.snapshotting.Lock()
	defer j.snapshotting.Unlock()
	j.mu.Lock()
	end := j.tip
	j.mu.Unlock()
	h := header{Number: end.last, Snapshot: true, Previous: end.id, Base: end.Base, Cost: end.Cost}
	d, err := j.draftScan(ctx, h)
	if err != nil {
		return err
	}
	defer d.discard()
	// A snapshot that is ahead of the log would make the log look cut short.
	if err := j.await(ctx, d.header.Version, false); err != nil {
		return err
	}
	if err := d.send(ctx, j.target); err != nil && !errors.Is(err, objects.ErrExists) {
		return err
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.snapshots.taken = d.header.Time
	return nil
}

// prune deletes all before the newest snapshot that is older than [Options.Keep]. It goes from the oldest
// piece, and deletes the snapshots last, so that the next round finishes one that is interrupted.
func (j *Journal) prune(ctx context.Context, snapshots []listed) error {
	young := slices.IndexFunc(snapshots, func(s listed) bool { return time.Since(s.Modified) < j.options.Keep })
	if young < 0 {
		young = len(snapshots)
	}
	if young == 0 {
		return nil
	}
	needless, kept, latest := snapshots[:young-1], snapshots[young-1], snapshots[len(snapshots)-1]
	checked := false
	remove := func(name string) error {
		// Nothing goes until the snapshot that a restore would start from has been read back whole.
		if !checked {
			keepNone := func(string) bool { return false }
			if _, _, err := j.target.read(ctx, latest, &readingKeys{root: j.options.Root}, keepNone); err != nil {
				return fmt.Errorf("%s %w", latest.Name, err)
			}
			checked = true
		}
		return j.target.Delete(ctx, name)
	}
	for piece, err := range j.target.list(ctx, logPrefix, "", pieceName) {
		// The piece that the snapshot follows stays, since it may be the tip.
		if err == nil && piece.number >= kept.number {
			break
		} else if err == nil {
			err = remove(piece.Name)
		}
		if err != nil {
			return err
		}
	}
	for _, snapshot := range needless {
		if err := remove(snapshot.Name); err != nil {
			return err
		}
	}
	return nil
}
