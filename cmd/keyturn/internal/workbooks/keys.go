package workbooks

import (
	"bufio"
	"context"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

func newKeysCommand() *cobra.Command {
	var workbook string
	cmd := &cobra.Command{
		Use:   "keys",
		Short: "List escrowed keys, without their bytes",
		Example: `  keyturn keys
  keyturn keys --workbook shop --json`,
		Args: cobra.NoArgs,
	}
	cmd.Flags().StringVar(&workbook, "workbook", "", "list only the workbook `ID` and its editions")
	cli.JSONFlag(cmd, "the keys, each with its policy and recipients,")
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		keys, err := client.Collect(c.ListKeys(ctx, client.KeyFilter{Prefix: workbook}))
		if err != nil {
			return err
		}
		if cli.WantsJSON(cmd) {
			return writeKeysJSON(cmd.OutOrStdout(), keys)
		}
		if len(keys) == 0 && workbook != "" {
			cli.Remark(cmd, "%s", cli.HasNoKeys(ctx, c, client.KeyFilter{Prefix: workbook}))
			return nil
		}
		headings := []string{"KEY ID", "PATH", "LANE", "TENANT", "EXPIRES"}
		if slices.ContainsFunc(keys, func(key api.KeyInfo) bool { return key.Suspended }) {
			headings = append(headings, "SUSPENDED")
		}
		return cli.PrintList(cmd, "keys", keys, headings, func(key api.KeyInfo) []any {
			suspended := ""
			if key.Suspended {
				suspended = "yes"
			}
			return []any{key.KeyID, key.Path, key.Lane, key.TenantID, key.Policy.ExpiresAt, suspended}[:len(headings)]
		})
	})
}

// writeKeysJSON prints each key with its policy in full, and encodes each policy only once.
// BenchmarkKeysJSON compares that with encoding the keys as they are.
func writeKeysJSON(w io.Writer, keys []api.KeyInfo) error {
	bare, policies := slices.Clone(keys), map[string]string{}
	for i, key := range keys {
		if _, known := policies[key.PolicyID]; !known {
			var policy strings.Builder
			if err := cli.WriteJSON(&policy, key.Policy); err != nil {
				return err
			}
			policies[key.PolicyID] = strings.ReplaceAll(strings.TrimSpace(policy.String()), "\n", "\n      ")
		}
		bare[i].Policy, bare[i].PolicyID = posture.Policy{}, ""
	}
	var listing strings.Builder
	if err := cli.WriteJSON(&listing, map[string]any{"keys": bare}); err != nil {
		return err
	}
	// No value can hold this text, since a quote inside one is escaped.
	const member = `"policy": `
	parts := strings.Split(listing.String(), member+"{}")
	out := bufio.NewWriterSize(w, 1<<20)
	for i, key := range keys {
		_, _ = out.WriteString(parts[i] + member) // Flush returns the first error
		_, _ = out.WriteString(policies[key.PolicyID])
	}
	_, _ = out.WriteString(parts[len(keys)])
	return out.Flush()
}
