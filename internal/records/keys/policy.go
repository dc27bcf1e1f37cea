package keys

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"slices"

	"github.com/maypok86/otter/v2"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/posture"
)

const (
	maxPolicySize = 64 << 10
	// A longer policy has a record of its own, which all keys of a tenant that have it share.
	maxInlinePolicy = 96
	policyPrefix    = "policy/"
)

// The value of a policy's record is one of these ‖ JSON; see [UnusedPolicies].
const (
	inUse    = 1
	retiring = 2
)

// A Policy is a [posture.Policy] that is encoded, parsed and indexed. It is shared, and never changes.
type Policy struct {
	*posture.Index
	encoded policyRef // JSON, or nothing for the default
	sum     [sha256.Size]byte
}

// A policyRef is how a record holds a policy or an edit: as JSON, or as "#" ‖ its hash ‖ the tenant.
type policyRef []byte

var (
	defaultPolicy = newPolicy(nil, &posture.Policy{})
	// parsed holds policies by their hash, and the outcomes of edits by a hash of both.
	parsed = otter.Must(&otter.Options[[sha256.Size]byte, *Policy]{
		MaximumWeight: 32 << 20,
		Weigher:       func(_ [sha256.Size]byte, p *Policy) uint32 { return uint32(len(p.encoded)) + 512 },
	})
)

func newPolicy(encoded []byte, policy *posture.Policy) *Policy {
	if string(encoded) == "{}" {
		encoded = nil
	}
	return &Policy{Index: posture.NewIndex(policy), encoded: encoded, sum: sha256.Sum256(encoded)}
}

// EncodePolicy returns nil only for a nil policy, which in [Put] keeps the old one.
func EncodePolicy(policy *posture.Policy) (*Policy, error) {
	if policy == nil {
		return nil, nil
	}
	if err := policy.Validate(); err != nil {
		return nil, fault.BadRequest("%v", err)
	}
	encoded, err := json.Marshal(policy)
	switch {
	case err != nil:
		return nil, fault.BadRequest("policy: %v", err)
	case len(encoded) > maxPolicySize:
		return nil, fault.TooLarge("the policy is over the limit of 64 KiB: grant a scope in place of many users")
	}
	return newPolicy(encoded, policy), nil
}

// Equal reports whether both are the same policy.
func (p *Policy) Equal(other *Policy) bool { return p.sum == other.sum }

// String returns the policy as JSON.
func (p *Policy) String() string { return cmp.Or(string(p.encoded), "{}") }

// ID is a short name that no other policy has.
func (p *Policy) ID() string { return base64.RawURLEncoding.EncodeToString(p.sum[:18]) }

// tag tells the policies that writes give apart. A write that gives none has no tag.
func (p *Policy) tag() []byte {
	if p == nil {
		return nil
	}
	return tagOf(p.sum)
}

func tagOf(sum [sha256.Size]byte) []byte { return sum[:8] }

func (ref policyRef) isShared() bool { return len(ref) > sha256.Size && ref[0] == '#' }

func (ref policyRef) sum() [sha256.Size]byte {
	if ref.isShared() {
		return [sha256.Size]byte(ref[1:])
	}
	return sha256.Sum256(ref)
}

// name is that of a shared policy's record.
func (ref policyRef) name() string {
	hash, tenant := ref[1:1+sha256.Size], ref[1+sha256.Size:]
	return policyPrefix + base64.RawURLEncoding.EncodeToString(hash) + "/" + string(tenant)
}

func (ref policyRef) read(table escrow.Reader) ([]byte, error) {
	if !ref.isShared() {
		return ref, nil
	}
	value := table.Get(ref.name()).Value()
	if len(value) == 0 {
		return nil, errDamaged
	}
	return value[1:], nil
}

// keep returns ref in the form to store, having made sure that a shared policy's record stays.
func (ref policyRef) keep(tx *escrow.Tx, tenant string) (policyRef, error) {
	if !ref.isShared() && len(ref) <= maxInlinePolicy {
		return ref, nil
	}
	encoded, err := ref.read(tx)
	if err != nil {
		return nil, err
	}
	if !ref.isShared() {
		sum := ref.sum()
		ref = slices.Concat([]byte("#"), sum[:], []byte(tenant))
	}
	if value := tx.Get(ref.name()).Value(); len(value) == 0 || value[0] != inUse {
		tx.Put(ref.name(), append([]byte{inUse}, encoded...))
	}
	return ref, nil
}

func loadPolicy(table escrow.Reader, ref policyRef) (*Policy, error) {
	if len(ref) == 0 {
		return defaultPolicy, nil
	}
	sum := ref.sum()
	if policy, ok := parsed.GetIfPresent(sum); ok {
		return policy, nil
	}
	encoded, err := ref.read(table)
	var read posture.Policy
	if err != nil || json.Unmarshal(encoded, &read) != nil {
		return nil, errDamaged
	}
	// A copy, because encoded may be part of a record that holds a key.
	policy := newPolicy(bytes.Clone(encoded), &read)
	parsed.Set(sum, policy)
	return policy, nil
}

// An Edit is a [posture.Edit] that is checked and encoded.
type Edit struct {
	edit    *posture.Edit
	encoded policyRef
}

// EncodeEdit holds each part of an edit to a policy's limit.
func EncodeEdit(edit *posture.Edit) (*Edit, error) {
	if err := edit.Validate(); err != nil {
		return nil, fault.BadRequest("%v", err)
	}
	for _, part := range []*posture.Policy{&edit.Set, &edit.Add, &edit.Remove} {
		if _, err := EncodePolicy(part); err != nil {
			return nil, err
		}
	}
	edit.Clear = slices.Compact(slices.Sorted(slices.Values(edit.Clear)))
	encoded, err := json.Marshal(edit)
	return &Edit{edit: edit, encoded: encoded}, err
}

// String returns the edit as JSON.
func (e *Edit) String() string { return string(e.encoded) }

// Apply returns the edited policy of the key with that id, or why the key cannot take the edit.
func (e *Edit) Apply(id string, record *Record) (*Policy, error) {
	edited, err := e.edit.Apply(record.Policy.Policy(), record.Tenant)
	if err != nil {
		return nil, fault.Conflict("the key %.200q: %v", id, err)
	}
	return EncodePolicy(edited)
}

// edited returns a policy after an edit of its workbook. The edit was tried on every policy
// before it was made. One that was put meanwhile and cannot take it admits nobody.
func (p *place) edited(ref, editRef policyRef) (*Policy, error) {
	policySum, editSum := ref.sum(), editRef.sum()
	both := sha256.Sum256(slices.Concat(policySum[:], editSum[:], []byte(p.book.Tenant)))
	if policy, ok := parsed.GetIfPresent(both); ok {
		return policy, nil
	}
	old, err := loadPolicy(p.table, ref)
	if err != nil {
		return nil, err
	}
	encoded, err := editRef.read(p.table)
	var edit posture.Edit
	if err != nil || json.Unmarshal(encoded, &edit) != nil {
		return nil, errDamaged
	}
	edited, err := edit.Apply(old.Policy(), p.book.Tenant)
	if err != nil {
		edited = new(*old.Policy())
		edited.MaxReleases = new(int64)
	}
	if encoded, err = json.Marshal(edited); err != nil {
		return nil, err
	}
	policy := newPolicy(encoded, edited)
	parsed.Set(both, policy)
	return policy, nil
}
