package cli

import (
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/internal/records/agewrap"
)

// RecipientName returns what the server knows a checked recipient by, which is short enough to print.
func RecipientName(recipient string) string {
	if name, err := agewrap.Name(recipient); err == nil {
		return name
	}
	return recipient
}

// WarnOfMixing warns if some of the recipients of the same keys are post-quantum, and some are not.
func WarnOfMixing(cmd *cobra.Command, recipients []string) {
	var weaker []string
	for _, recipient := range recipients {
		if !agewrap.IsPostQuantum(recipient) {
			weaker = append(weaker, RecipientName(recipient))
		}
	}
	if len(weaker) > 0 && len(weaker) < len(recipients) {
		Remark(cmd, "warning: these keys have no post-quantum protection, because they are also wrapped to %s",
			Abridge(weaker))
	}
}
