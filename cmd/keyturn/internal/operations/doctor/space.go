package doctor

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"

	"github.com/dustin/go-humanize"

	"github.com/keyturn/keyturn/escrow/etcd"
	"github.com/keyturn/keyturn/internal/storage/datadir"
	"github.com/keyturn/keyturn/internal/storage/objects"
	"github.com/keyturn/keyturn/internal/storage/room"
)

// minFree is for the audit log, without which no key is released.
const minFree = 64 << 20

func (e *exam) examineSpace() {
	// A rotation on disk, and a snapshot for the journal, each write a copy of the store there.
	var copyBytes int64
	if e.Etcd == nil || e.journal != nil {
		copyBytes = e.storeBytes
	}
	data, known := e.examineFolder(e.DataDir, copyBytes)
	if e.journal != nil && !objects.IsS3(e.Journal.Location) {
		journal, alsoKnown := e.examineFolder(e.journal.String(), e.storeBytes)
		if known && alsoKnown && journal.ID == data.ID && e.Etcd == nil {
			e.add(checkSpace, Warning, "Put the journal on another disk, or in S3.",
				"The journal is on the same file system as the store, and would be lost with it.")
		}
	}
	e.examineContent(data, known)
	if shared, ok := e.ciphertext.(*etcd.Store); ok {
		// etcd is asked its size when the store is read. If that failed, another finding says why.
		if left, known := shared.RoomBytes(); known || e.storeBytes > 0 {
			e.examineEtcdRoom(left, known)
		}
	}
}

// examineContent speaks only of a folder that holds shared content. data is the volume of the data folder.
func (e *exam) examineContent(data room.Volume, dataIsKnown bool) {
	dir := cmp.Or(e.Content.Location, filepath.Join(e.DataDir, datadir.ContentFolder))
	if held, _ := os.ReadDir(dir); len(held) == 0 {
		return
	}
	if content, err := room.VolumeOf(dir); err != nil || !dataIsKnown || content.ID != data.ID {
		e.examineFolder(dir, 0)
	} else if e.Etcd == nil {
		e.add(checkSpace, Warning, "Copy it with each backup, or move it to another disk or S3 with --content.",
			"The shared content in %s is in no journal or backup, and would be lost with the store.", dir)
	}
}

func (e *exam) examineFolder(dir string, copyBytes int64) (v room.Volume, known bool) {
	v, err := room.VolumeOf(dir)
	if err != nil {
		e.add(checkSpace, Warning, "Look at it with df.", "The free space in %s is not known: %v.", dir, err)
		return v, false
	}
	e.examineVolume(dir, v, copyBytes)
	return v, true
}

func (e *exam) examineVolume(dir string, v room.Volume, copyBytes int64) {
	const makeRoom = "Free some space there, or enlarge the disk."
	has := fmt.Sprintf("%s has %s free of %s", dir, size(v.Free), size(v.Total))
	switch {
	case v.Unwritable != nil:
		e.add(checkSpace, Failed, "Run doctor as the server's user, who must be able to write there.",
			"%s cannot be written: %v.", dir, v.Unwritable)
	case v.Free < minFree:
		e.add(checkSpace, Failed, makeRoom, "%s, so writes there will soon fail.", has)
	case v.Free < minFree+copyBytes:
		e.add(checkSpace, Failed, makeRoom, "%s, too little for a snapshot or a rotation of %s.", has, size(copyBytes))
	case v.Free < minFree+2*copyBytes || v.Free < v.Total/10:
		e.add(checkSpace, Warning, makeRoom, "%s, which is getting low.", has)
	default:
		e.add(checkSpace, OK, "", "%s.", has)
	}
}

func (e *exam) examineEtcdRoom(left int64, known bool) {
	const makeRoom = "Compact and defragment etcd, or raise its --quota-backend-bytes."
	switch {
	case !known:
		e.add(checkSpace, Warning, "Let keyturn's user read etcd's status, or its /metrics.",
			"etcd has not told its size, so no room can be kept for revocations.")
	case left <= 0:
		e.add(checkSpace, Failed, makeRoom, "etcd is nearly full, so only revocations are written.")
	case left < 2*e.storeBytes:
		e.add(checkSpace, Warning, makeRoom, "etcd has room for %s, too little to rotate the root key in one go.",
			size(left))
	default:
		e.add(checkSpace, OK, "", "etcd has room for %s.", size(left))
	}
}

func size(bytes int64) string { return humanize.IBytes(uint64(bytes)) }
