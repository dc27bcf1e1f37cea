package sealer

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/posture"
)

// An Access says who may open an edition, and until when.
type Access struct {
	TenantID string `json:"tenant_id"`
	// Policy and GrantedTo are null if the keys differ in policy.
	Policy     *posture.Policy `json:"policy"`
	GrantedTo  []string        `json:"granted_to"`
	ExpiresAt  *time.Time      `json:"expires_at"`
	Recipients []string        `json:"recipients,omitempty"`
	Suspended  bool            `json:"suspended"`
	// Wider words what the edition allows and the last one did not.
	Wider []string `json:"wider,omitempty"`
}

// Report sums up the access to the edition.
func (r *Result) Report() *Access {
	edition := &r.Access
	access := &Access{
		TenantID: edition.TenantID, Policy: edition.Policy, Recipients: edition.Recipients,
		Suspended: edition.Suspended,
	}
	if policy := edition.Policy; policy != nil {
		if access.GrantedTo = cli.Grants(policy, edition.TenantID); !policy.ExpiresAt.IsZero() {
			access.ExpiresAt = &policy.ExpiresAt
		}
	}
	if r.Last != nil {
		access.Wider = Wider(r.Last, edition, time.Now())
	}
	return access
}

// Lines words it for a terminal.
func (a *Access) Lines() (lines []string) {
	if a.Policy == nil {
		lines = append(lines, cli.Field("granted to", "not the same for every key: keyturn policy show lists them"))
	} else {
		lines = append([]string{cli.Field("granted to", cli.Abridge(a.GrantedTo))}, cli.Conditions(a.Policy, "")...)
	}
	// None is left out, since those that are inherited come from the server.
	for _, did := range a.Recipients {
		lines = append(lines, cli.Field("recipient", did))
	}
	return lines
}

// WarnIfWider lists the ways in which the edition is wider than the last one, if there are any.
func (r *Result) WarnIfWider(cmd *cobra.Command, access *Access) {
	if len(access.Wider) == 0 {
		return
	}
	than, is := r.Last.Prefix, "is"
	if r.Replaced {
		than = "it was"
	}
	if r.Last.Policy == nil && access.Policy != nil && len(access.Wider) == 1 {
		is = "may be"
	}
	cli.Remark(cmd, "warning: %s %s wider than %s:", r.Prefix, is, than)
	for _, way := range access.Wider {
		cli.Remark(cmd, "  %s", way)
	}
}
