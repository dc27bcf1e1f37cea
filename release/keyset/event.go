package keyset

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/release/keyset/internal/nostr"
)

const (
	// An address record holds the uuid of the event at one coordinate.
	addressPrefix = "naddr/"

	refLength   = 20
	versionSize = 8 + refLength
	maxVersions = 10_000
	// Times from here on are taken for milliseconds: as seconds this is the year 5138, as milliseconds 1973.
	looksLikeMilliseconds = 100_000_000_000
)

// An event is a key record under its uuid, with no key and this as its Meta:
// format(1) ‖ length(2) ‖ naddr ‖ for each version, created_at(8) ‖ keyset's ref(20).
type event struct {
	naddr    string
	versions []byte
}

func decodeEvent(meta []byte) (event, error) {
	if len(meta) < 3 || meta[0] != storedFormat {
		return event{}, errDamaged
	}
	end := 3 + int(binary.BigEndian.Uint16(meta[1:]))
	if end >= len(meta) || (len(meta)-end)%versionSize != 0 {
		return event{}, errDamaged
	}
	return event{string(meta[3:end]), meta[end:]}, nil
}

// with encodes the event with one more version.
func (e event) with(createdAt int64, ref string) []byte {
	meta := binary.BigEndian.AppendUint16([]byte{storedFormat}, uint16(len(e.naddr)))
	meta = append(append(meta, e.naddr...), e.versions...)
	return append(binary.BigEndian.AppendUint64(meta, uint64(createdAt)), ref...)
}

// version finds the version created at that time, or with nil the newest. Its ref is "" if there is none.
func (e event) version(wanted *int64) (createdAt int64, ref string) {
	var found []byte
	for version := range slices.Chunk(e.versions, versionSize) {
		t := int64(binary.BigEndian.Uint64(version))
		if (wanted == nil && t >= createdAt) || (wanted != nil && t == *wanted) {
			createdAt, found = t, version[8:]
		}
	}
	return createdAt, string(found)
}

func addressName(c nostr.Coordinate) string {
	sum := sha256.Sum256([]byte(c.String()))
	return addressPrefix + hex.EncodeToString(sum[:])
}

// parseID turns a uuid into itself, and an naddr into the name of an address record and a coordinate.
func parseID(id string) (string, nostr.Coordinate, error) {
	if uuid, err := nostr.ParseUUID(id); err == nil {
		return uuid, nostr.Coordinate{}, nil
	}
	if !strings.HasPrefix(nostr.Normalize(id), "n") {
		return "", nostr.Coordinate{}, fault.BadRequest("id must be a uuid or an naddr")
	}
	coordinate, err := nostr.ParseNaddr(id)
	if err != nil {
		return "", nostr.Coordinate{}, fault.BadRequest("%v", err)
	}
	return addressName(coordinate), coordinate, nil
}

// uuidOf returns the uuid that a parsed id stands for, or "".
func uuidOf(table escrow.Reader, id string) string {
	if strings.HasPrefix(id, addressPrefix) {
		return string(table.Get(id).Value())
	}
	return id
}

func checkSeconds(field string, seconds int64) error {
	if seconds < 0 {
		return fault.BadRequest("%s is negative", field)
	}
	if seconds >= looksLikeMilliseconds {
		return fault.BadRequest("%s looks like milliseconds, and must be Unix seconds", field)
	}
	return nil
}
