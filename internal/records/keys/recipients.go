package keys

import (
	"iter"
	"slices"

	"github.com/keyturn/keyturn/internal/fault"
)

// MaxRecipients is the most wrapped copies that one key may have.
const MaxRecipients = 256

// maxRecipientBytes keeps a record within one etcd write, even with a staged replacement and every fingerprint.
// Only post-quantum and plugin recipients reach it before [MaxRecipients].
const maxRecipientBytes = 128 << 10

// Recipients is an encoded list of [Recipient], searched without decoding it.
type Recipients []byte

// A Recipient is one copy of a key in wrapped custody.
type Recipient struct {
	DID     string
	Wrapped []byte
	// AddedBy is the DID that granted this copy, or empty if the sealer did.
	AddedBy string
}

// With returns a new list with one more recipient.
func (list Recipients) With(r Recipient) Recipients {
	c := codec{data: slices.Clip(list)}
	c.text(&r.DID)
	c.bytes(&r.Wrapped)
	c.text(&r.AddedBy)
	return c.data
}

// CheckSize refuses a list that is too large for the key with that id.
func (list Recipients) CheckSize(id string) error {
	if len(list) > maxRecipientBytes {
		return fault.BadRequest("the copies of %.200q would take %d KiB, and the limit is %d KiB a key: "+
			"a post-quantum recipient takes almost 2", id, (len(list)+1023)>>10, maxRecipientBytes>>10)
	}
	return nil
}

// Find returns the copy wrapped to did, or nil.
func (list Recipients) Find(did string) []byte {
	for f := range list.fields {
		if string(f[0]) == did {
			return f[1]
		}
	}
	return nil
}

// All yields the recipients in the order in which they were added.
func (list Recipients) All() iter.Seq[Recipient] {
	return func(yield func(Recipient) bool) {
		for f := range list.fields {
			if !yield(Recipient{DID: string(f[0]), Wrapped: f[1], AddedBy: string(f[2])}) {
				return
			}
		}
	}
}

func (list Recipients) fields(yield func([3][]byte) bool) {
	for c := (codec{data: list, reading: true}); len(c.data) > 0; {
		var f [3][]byte
		if c.bytes(&f[0], &f[1], &f[2]); c.broken || !yield(f) {
			return
		}
	}
}
