package keys

import (
	"encoding/json"
	"fmt"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/posture"
)

const workbookPrefix = "workbook/"

// A Workbook says who owns a prefix and its editions. It outlives their keys,
// so that nobody else can put keys under the ids of copies already shipped.
type Workbook struct {
	Tenant string
	// Editions is the highest edition that has been written or claimed.
	Editions int64
	// live is what its keys take, and staged what the replacements under way would add.
	live, staged Usage
	// ids counts the ids with a path that have ever had a key.
	ids          int64
	replacements int64 // under way
	recorded     int64 // editions with a record of their own

	// clock is the latest time that anything under the workbook has been given.
	clock int64
	// acts are those that some edition's or key's record may not show yet, oldest first.
	acts []act
	// editedAt is the time of the last change of policy.
	editedAt int64
	// A sweep is due while changedAt is after sweptAt.
	changedAt, sweptAt, countedAt int64
	// imported is set by format 1 and by a restore. Until it has been swept, its counts
	// may be wrong, and any key may have a policy of its own.
	imported bool
	// nested says that it has a prefix such as "shop~2~3".
	nested bool
	// foreign says that a sweep has found a key of another tenant in it.
	foreign bool
	// first is its first edition, which so needs no record of its own.
	first edition
}

func (w *Workbook) code(c *codec) {
	acts := int64(len(w.acts))
	c.text(&w.Tenant)
	c.numbers(&w.Editions, &w.live.Keys, &w.live.Bytes, &w.staged.Keys, &w.staged.Bytes, &w.ids, &w.replacements,
		&w.recorded, &w.clock, &w.editedAt, &w.changedAt, &w.sweptAt, &w.countedAt, &acts)
	c.flags(&w.imported, &w.nested, &w.foreign)
	if c.reading && acts > 0 {
		w.acts = make([]act, min(acts, int64(len(c.data))))
	}
	for i := range w.acts {
		w.acts[i].code(c)
	}
	w.first.code(c)
}

func (w *Workbook) encode() []byte {
	c := writer()
	w.code(&c)
	return c.data
}

func (w *Workbook) decode(stored *escrow.Record) error {
	if !stored.Live() {
		return nil
	}
	if isFormat1Workbook(stored) {
		var old struct {
			Tenant   string `json:"tenant"`
			Editions int64  `json:"editions"`
		}
		if json.Unmarshal(stored.Value(), &old) != nil {
			return errDamaged
		}
		w.Tenant, w.Editions, w.clock = old.Tenant, old.Editions, stored.Modified().UnixNano()
		w.imported, w.changedAt = true, 1
		return nil
	}
	c := reader(stored.Value())
	w.code(&c)
	return c.end()
}

func isFormat1Workbook(stored *escrow.Record) bool {
	value := stored.Value()
	return len(value) > 0 && value[0] == '{'
}

func (w *Workbook) exists() bool  { return w.Editions > 0 }
func (w *Workbook) unswept() bool { return w.changedAt > w.sweptAt }

// WorkbookOf strips every edition, so that "shop~2~3" is owned with "shop".
func WorkbookOf(prefix string) (workbook string, edition int) {
	for edition = 1; ; {
		shorter, number := escrow.SplitEdition(prefix)
		if shorter == prefix {
			return prefix, edition
		}
		prefix, edition = shorter, number
	}
}

// isNested reports an edition of a later edition, such as "shop~2~3".
func isNested(prefix string) bool {
	parent, _ := escrow.SplitEdition(prefix)
	_, number := escrow.SplitEdition(parent)
	return number > 1
}

// Owner returns the workbook that prefix belongs to, which is zero if nobody
// has written it, or a refusal if the caller does not manage its tenant.
func Owner(table escrow.Reader, caller posture.Identity, prefix string) (w Workbook, err error) {
	name, _ := WorkbookOf(prefix)
	if err = w.decode(table.Get(workbookPrefix + name)); err == nil {
		err = w.checkOwner(caller, name)
	}
	if err != nil {
		return Workbook{}, err
	}
	return w, nil
}

func (w *Workbook) checkOwner(caller posture.Identity, name string) error {
	if w.exists() && !caller.Manages(w.Tenant) {
		return fault.Forbidden(posture.OtherTenant, "the prefix %.200q belongs to another tenant", name)
	}
	return nil
}

// ClaimEdition reserves the next prefix of a workbook that has never been used.
func ClaimEdition(tx *escrow.Tx, caller posture.Identity, name string) (prefix, owner string, err error) {
	if first, edition := WorkbookOf(name); edition > 1 {
		return "", "", fault.BadRequest("%.200q names an edition: ask for a new edition of %.200q", name, first)
	}
	workbook, err := Owner(tx, caller, name)
	if err != nil {
		return "", "", err
	}
	prefix = name
	if workbook.exists() {
		prefix = fmt.Sprintf("%s~%d", name, workbook.Editions+1)
	}
	if first, _ := WorkbookOf(prefix); first != name {
		return "", "", fault.Conflict("%.200q has no edition left", name)
	}
	w, err := claim(tx, caller, prefix)
	if err != nil {
		return "", "", err
	}
	return prefix, w.book.Tenant, w.save()
}
