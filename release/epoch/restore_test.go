package epoch

import (
	"testing"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
)

func TestRestoreBringsBackThePinnedNodeKey(t *testing.T) {
	pinned := escrow.NewRecord(nodeKeyRecord, []byte("from the backup"), time.Unix(1, 0))
	fresh := escrow.NewRecord(nodeKeyRecord, []byte("made on an empty store"), time.Unix(2, 0))
	if !keys.Supersedes(pinned, fresh) || keys.Supersedes(fresh, pinned) {
		t.Error("the later node key wins")
	}
}
