// Package format1 writes key records as store format 1 had them.
package format1

import (
	"encoding/binary"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
)

// Key returns the record for id, with that policy in JSON in place of record's.
func Key(id string, record keys.Record, policy string, modified time.Time) *escrow.Record {
	value := binary.BigEndian.AppendUint64([]byte{1}, uint64(record.Created))
	for _, field := range [][]byte{
		[]byte(record.Tenant), []byte(record.Lane), []byte(policy), record.Key, record.Meta, record.Recipients,
	} {
		value = append(binary.AppendUvarint(value, uint64(len(field))), field...)
	}
	return escrow.NewRecord(keys.Name(id), value, modified)
}
