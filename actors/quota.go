package actors

import (
	"sync"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
)

// overQuota is the reason for refusing a write that would take its tenant over a [Quota].
const overQuota posture.Reason = "over_quota"

// adminMargin lets an admin narrow a policy, which stores a new one, in a tenant that is at its quota.
const adminMargin = 8 << 20

// A Quota limits what each tenant may hold. Zero is no limit.
type Quota struct {
	Keys int64
	// Bytes counts keys, their ids and wrapped copies, editions, policies, links and hosted content.
	Bytes int64
}

// A ledger adds up the table's workbooks, policies, links and hosted content.
type ledger struct {
	mu       sync.Mutex
	usages   keys.Usages
	keys     int64
	imported int // workbooks that do not know their number of keys yet
	unswept  int // workbooks
}

func (l *ledger) replace(old, record *escrow.Record) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.usages.Replace(old, record)
	oldKeys, wasImported := keys.LiveKeys(old)
	newKeys, isImported := keys.LiveKeys(record)
	l.keys, l.imported = l.keys+newKeys-oldKeys, l.imported+isImported-wasImported
	if keys.IsUnswept(old) {
		l.unswept--
	}
	if keys.IsUnswept(record) {
		l.unswept++
	}
}

func (l *ledger) unsweptWorkbooks() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.unswept
}

// liveKeys leaves out revoked keys that have not been swept. While a workbook of store format 1 does not know its
// number of keys, it counts them too.
func (l *ledger) liveKeys(table *escrow.Table) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.imported > 0 {
		return table.Count(keys.Kind)
	}
	return int(l.keys)
}

// checkQuota returns what a transaction adds to each tenant, or a refusal if that is too much.
func (r *Runtime) checkQuota(b *batch, w *write, written []*escrow.Record) (keys.Usages, error) {
	if r.quota == (Quota{}) {
		return nil, nil
	}
	added := keys.Usages{}
	for _, record := range written {
		if keys.HasUsage(record.Name()) {
			added.Replace(b.Get(record.Name()), record)
		}
	}
	r.ledger.mu.Lock()
	defer r.ledger.mu.Unlock()
	for tenant, more := range added {
		held, batched := r.ledger.usages[tenant], b.usages[tenant]
		switch {
		case w.unmetered:
		case r.quota.Keys > 0 && more.Keys > 0 && held.Keys+batched.Keys+more.Keys > r.quota.Keys:
			return nil, fault.Forbidden(overQuota, "the tenant %.200q would be over its quota of %d keys: "+
				"revoke some, or have the operator raise --tenant-max-keys", tenant, r.quota.Keys)
		case r.quota.Bytes > 0 && more.Bytes > 0 && held.Bytes+batched.Bytes+more.Bytes > r.quota.Bytes+w.margin:
			return nil, fault.Forbidden(overQuota, "the tenant %.200q would be over its quota of %.4g MiB: "+
				"revoke some keys, or have the operator raise --tenant-max-mib", tenant, float64(r.quota.Bytes)/(1<<20))
		}
	}
	return added, nil
}
