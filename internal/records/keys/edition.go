package keys

import (
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/posture"
)

const editionPrefix = "edition/"

// An edition is the state and the policy that all keys with one prefix share.
type edition struct {
	claimedAt int64
	// Every key that was put up to revokedAt is revoked.
	revokedAt int64
	// toggledAt is when it was last suspended or resumed.
	toggledAt int64
	suspended bool

	// policy is that of its first key, until an admin changes it.
	policy    policyRef
	hasPolicy bool
	// policy shows every act up to policyAt. The last of those that changed it was at
	// editedAt, and the last that replaced it, the keys' own included, at replacedAt.
	policyAt, editedAt, replacedAt int64
	// mixed says that some id may have a policy of its own.
	mixed bool
	// wrapped says that it has had a key in wrapped custody since it was last empty.
	wrapped bool
	// hasRevoked says that a key of it has been revoked.
	hasRevoked bool

	live       Usage
	lastSerial int64
	countedAt  int64

	replacing, switched replacement
}

func (e *edition) code(c *codec) {
	c.numbers(&e.claimedAt, &e.revokedAt, &e.toggledAt, &e.policyAt, &e.editedAt, &e.replacedAt,
		&e.live.Keys, &e.live.Bytes, &e.lastSerial, &e.countedAt)
	c.flags(&e.suspended, &e.hasPolicy, &e.mixed, &e.wrapped, &e.hasRevoked)
	c.bytes((*[]byte)(&e.policy))
	e.replacing.code(c)
	e.switched.code(c)
}

func (e *edition) encode() []byte {
	c := writer()
	e.code(&c)
	return c.data
}

// EditionRecord names the record through which the key's record with that name is read, unless that is its workbook's.
func EditionRecord(name string) (string, bool) {
	id, isKey := ID(name)
	prefix := escrow.Prefix(id)
	workbook, _ := WorkbookOf(prefix)
	return editionPrefix + prefix, isKey && prefix != workbook
}

// A place is one edition and its workbook, with every act applied.
type place struct {
	table        escrow.Reader
	name, prefix string
	book         Workbook
	edition      edition
	// recorded says that the edition has a record, or is the first of a workbook that has one.
	recorded bool
}

func (p *place) open(table escrow.Reader, prefix string) error {
	*p = place{table: table, prefix: prefix}
	p.name, _ = WorkbookOf(prefix)
	if err := p.book.decode(table.Get(workbookPrefix + p.name)); err != nil {
		return err
	}
	if prefix == p.name {
		p.edition, p.recorded = p.book.first, p.book.exists()
	} else if stored := table.Get(editionPrefix + prefix); stored.Live() {
		c := reader(stored.Value())
		if p.edition.code(&c); c.end() != nil {
			return errDamaged
		}
		p.recorded = true
	}
	for i := range p.book.acts {
		if a := &p.book.acts[i]; a.scope.covers(prefix) {
			if err := p.apply(a); err != nil {
				return err
			}
		}
	}
	return nil
}

// isGivenOut reports whether the workbook has come to this edition's number.
func (p *place) isGivenOut() bool {
	_, number := WorkbookOf(p.prefix)
	return int64(number) <= p.book.Editions
}

// isLost reports a later edition of which only the number is known. A record that holds only acts does not count.
func (p *place) isLost() bool {
	return p.prefix != p.name && p.isGivenOut() && p.edition.claimedAt == 0 && p.edition.lastSerial == 0
}

func (p *place) isMixed() bool { return p.edition.mixed || p.book.imported }

// awaitsPolicy reports an edition of format 1 that a sweep has yet to give the commonest policy of its keys.
func (p *place) awaitsPolicy() bool {
	return p.book.imported && p.edition.claimedAt == 0 && !p.edition.hasPolicy
}

// A writing is a place that a transaction changes.
type writing struct {
	place
	tx *escrow.Tx
}

// write opens prefix for a caller who manages it.
func write(tx *escrow.Tx, caller posture.Identity, prefix string) (*writing, error) {
	w := &writing{tx: tx}
	return w, w.openFor(caller, prefix)
}

func (w *writing) openFor(caller posture.Identity, prefix string) error {
	if err := w.open(w.tx, prefix); err != nil {
		return err
	}
	return w.book.checkOwner(caller, w.name)
}

// claim is [write] for a prefix that may be new, and then becomes the caller's. It is short enough to
// be inlined, so that a put keeps its writing on the stack.
func claim(tx *escrow.Tx, caller posture.Identity, prefix string) (*writing, error) {
	w := &writing{tx: tx}
	return w, w.claimFor(caller, prefix)
}

func (w *writing) claimFor(caller posture.Identity, prefix string) error {
	if err := w.openFor(caller, prefix); err != nil || w.recorded {
		return err
	}
	if !w.book.exists() {
		w.book.Tenant = caller.TenantID
	}
	_, number := WorkbookOf(prefix)
	// An edition with no record may have been claimed long ago: format 1 wrote none, and a restore may have
	// lost it. A new claim must not put that seal after a revocation which has overtaken it.
	if !w.isGivenOut() || (!w.book.imported && w.edition.revokedAt == 0) {
		w.edition.claimedAt = w.tick(0)
	}
	w.book.Editions = max(w.book.Editions, int64(number))
	return nil
}

// tick returns a time after the given one and after all others in the workbook, even if
// this node's clock is behind.
func (w *writing) tick(after int64) int64 {
	w.book.clock = max(w.tx.Now().UnixNano(), w.book.clock+1, after+1)
	return w.book.clock
}

func (w *writing) needSweep() { w.book.changedAt = w.tick(0) }

// add changes what the edition's live keys take.
func (w *writing) add(more Usage) {
	w.edition.live, w.book.live = w.edition.live.plus(more), w.book.live.plus(more)
}

// save writes the edition and its workbook.
func (w *writing) save() (err error) {
	useFormat2(w.tx)
	e := &w.edition
	// Keys that were put without a policy have the default, which a later key must not replace.
	if e.hasPolicy = e.hasPolicy || (e.live.Keys > 0 && !w.awaitsPolicy()); !e.policy.isShared() {
		if e.policy, err = e.policy.keep(w.tx, w.book.Tenant); err != nil {
			return err
		}
	}
	if w.prefix == w.name {
		w.book.first = w.edition
	} else {
		w.book.nested = w.book.nested || isNested(w.prefix)
		if !w.recorded {
			w.book.recorded, w.recorded = w.book.recorded+1, true
		}
		w.tx.Put(editionPrefix+w.prefix, w.edition.encode())
	}
	w.tx.Put(workbookPrefix+w.name, w.book.encode())
	return nil
}
