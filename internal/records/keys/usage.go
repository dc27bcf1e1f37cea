package keys

import (
	"strings"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/hosted"
)

// recordOverhead is what a workbook, an edition or a policy counts towards a quota, beyond its name and JSON.
const recordOverhead = 128

// A Usage is what counts towards a tenant's quota.
type Usage struct{ Keys, Bytes int64 }

func (u Usage) plus(other Usage) Usage  { return Usage{u.Keys + other.Keys, u.Bytes + other.Bytes} }
func (u Usage) minus(other Usage) Usage { return Usage{u.Keys - other.Keys, u.Bytes - other.Bytes} }

// Usages holds each tenant's.
type Usages map[string]Usage

// Replace counts record in place of old, which may be nil. Keys are counted through their workbook.
func (u Usages) Replace(old, record *escrow.Record) {
	if tenant, usage := usageOf(old); tenant != "" {
		u[tenant] = u[tenant].minus(usage)
	}
	if tenant, usage := usageOf(record); tenant != "" {
		u[tenant] = u[tenant].plus(usage)
	}
}

// Add counts more as well.
func (u Usages) Add(more Usages) {
	for tenant, usage := range more {
		u[tenant] = u[tenant].plus(usage)
	}
}

// HasUsage reports whether a record with that name can count towards a quota.
func HasUsage(name string) bool {
	return strings.HasPrefix(name, workbookPrefix) || strings.HasPrefix(name, policyPrefix) ||
		strings.HasPrefix(name, hosted.ContentPrefix) || strings.HasPrefix(name, linkSecretPrefix)
}

func usageOf(stored *escrow.Record) (tenant string, usage Usage) {
	if !stored.Live() {
		return "", usage
	}
	own := int64(recordOverhead + len(stored.Name()))
	if rest, ok := strings.CutPrefix(stored.Name(), policyPrefix); ok {
		_, tenant, _ = strings.Cut(rest, "/")
		return strings.Clone(tenant), Usage{Bytes: own + int64(len(stored.Value()))}
	}
	if content, _ := hosted.ContentOf(stored); content != nil {
		return content.Tenant, Usage{Bytes: own + content.Size}
	}
	// A secret's record is kept for good, to name its reader in the audit log. It counts for its link's too.
	if strings.HasPrefix(stored.Name(), linkSecretPrefix) {
		if link, err := DecodeLink(stored); err == nil {
			return link.Sender.TenantID, Usage{Bytes: 2 * (own + int64(len(stored.Value())))}
		}
	}
	var w Workbook
	if !strings.HasPrefix(stored.Name(), workbookPrefix) || w.decode(stored) != nil {
		return "", usage
	}
	return w.Tenant, w.live.plus(w.staged).plus(Usage{Bytes: own * (1 + w.recorded)})
}

// LiveKeys returns the number of keys that a workbook's record counts, and 1 if that may be wrong.
func LiveKeys(stored *escrow.Record) (keys int64, imported int) {
	var w Workbook
	if !stored.Live() || !strings.HasPrefix(stored.Name(), workbookPrefix) || w.decode(stored) != nil {
		return 0, 0
	}
	if w.imported {
		imported = 1
	}
	return w.live.Keys, imported
}
