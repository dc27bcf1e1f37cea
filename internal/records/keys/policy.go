package keys

import (
	"encoding/json"

	"github.com/maypok86/otter/v2"

	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/posture"
)

// Every key holds its own copy of its policy, so one must stay small.
const maxPolicySize = 64 << 10

// A Policy is a [posture.Policy] as a record stores it: JSON, or nothing for the default.
type Policy []byte

// The keys of a workbook share one policy, so few are in use at a time.
var parsedPolicies = otter.Must(&otter.Options[string, *posture.Policy]{
	MaximumWeight: 8 << 20,
	Weigher:       func(encoded string, _ *posture.Policy) uint32 { return uint32(len(encoded)) + 256 },
})

var defaultPolicy = &posture.Policy{}

// EncodePolicy returns nil only for a nil policy, which in [Put] keeps the old one.
func EncodePolicy(policy *posture.Policy) (Policy, error) {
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
	case string(encoded) == "{}":
		return Policy{}, nil
	}
	return encoded, nil
}

// Parse returns the policy, which is shared and must not be changed.
func (p Policy) Parse() (*posture.Policy, error) {
	if len(p) == 0 {
		return defaultPolicy, nil
	}
	encoded := string(p)
	if policy, ok := parsedPolicies.GetIfPresent(encoded); ok {
		return policy, nil
	}
	policy := new(posture.Policy)
	if err := json.Unmarshal(p, policy); err != nil {
		return nil, errDamaged
	}
	parsedPolicies.Set(encoded, policy)
	return policy, nil
}
