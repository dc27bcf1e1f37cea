package audit

import (
	"time"

	"github.com/keyturn/keyturn/actors"
)

// A Reach says from when on a log holds each kind of line. Each chain is pruned on its own.
type Reach struct {
	// From is for revocations and other admin acts.
	From time.Time `json:"from"`
	// GrantsFrom is for the recipients that clients add and remove.
	GrantsFrom time.Time `json:"grants_from"`
	// WholeFrom is for every line.
	WholeFrom time.Time `json:"whole_from"`
}

// ReachOf returns the reach of the log under dataDir. Call it after [Read], so that it holds for
// what was read even if a running server has pruned a file meanwhile.
func ReachOf(dataDir string) Reach {
	main, _ := folderOf(dataDir, mainChain).first()
	reach := Reach{From: main.Time, GrantsFrom: main.Time, WholeFrom: main.Time}
	if admin, ok := folderOf(dataDir, adminChain).first(); ok && admin.Time.Before(main.Time) {
		reach.From = admin.Time
	}
	// This chain begins only with the first grant, so until it is pruned it is as old as the log.
	grantsFolder := folderOf(dataDir, grantsChain)
	grants, ok := grantsFolder.first()
	if grants.Seq == 1 || (!ok && grantsFolder.checkpoint() == origin) {
		reach.GrantsFrom = reach.From
	}
	if ok && grants.Time.Before(reach.GrantsFrom) {
		reach.GrantsFrom = grants.Time
	}
	return reach
}

// first returns the line that begins the oldest file. Unlike an event, which may bear the time of an
// old revocation, it is dated when it was written. Without one, the chain reaches back only to now.
func (f folder) first() (Entry, bool) {
	for entry, err := range f.entries {
		if err == nil && entry.Action == actionOpen {
			return entry, true
		}
	}
	return Entry{Event: actors.Event{Time: time.Now()}}, false
}
