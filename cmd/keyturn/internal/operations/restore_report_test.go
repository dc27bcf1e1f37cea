package operations

import (
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/storage/backup"
)

func TestRestoreWarnsOfAGapInTheLog(t *testing.T) {
	before, taken, after := time.Unix(1, 0), time.Unix(2, 0), time.Unix(3, 0)
	for want, log := range map[string]replayedLog{
		"holds no revocation made in between": {From: after, WholeFrom: after},
		"not the counted releases":            {From: before, WholeFrom: after},
		"this store cannot know":              {From: before, WholeFrom: before},
	} {
		report := restoreReport{Taken: taken, Logs: []replayedLog{log}}
		report.add(backup.Result{Added: 1}, new(backup.Backup).NewTrail())
		if !strings.Contains(report.Warnings[0], want) {
			t.Errorf("warned %q, want %q first", report.Warnings, want)
		}
	}
}
