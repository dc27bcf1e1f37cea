package workbooks

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/release/client"
)

func newUnshareCommand() *cobra.Command {
	var workbook string
	var with []string
	cmd := &cobra.Command{
		Use:   "unshare --workbook ID --with NAME...",
		Short: "Cut a reader off from a shared workbook",
		Long: `End every link of a reader to a workbook, for good. It holds from the reader's next
request. What the reader has saved stays with the reader.`,
		Example: `  keyturn unshare --workbook q3 --with bob@b.example`,
		Args:    cobra.NoArgs,
	}
	cmd.Flags().StringVar(&workbook, "workbook", "", "the workbook's `ID`")
	cmd.Flags().StringArrayVar(&with, "with", nil, "the reader's `NAME`, as it was given to share (repeatable)")
	_ = cmd.MarkFlagRequired("workbook")
	_ = cmd.MarkFlagRequired("with")
	cli.JSONFlag(cmd, "the result")
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		return unshare(ctx, cmd, c, workbook, with)
	})
}

func unshare(ctx context.Context, cmd *cobra.Command, c *client.Client, workbook string, readers []string) error {
	report := struct {
		Unshared  []string `json:"unshared"`
		Unmatched []string `json:"unmatched"`
	}{[]string{}, []string{}}
	var lines []string
	var failed error
	// One name that fails must not leave the others their links.
	for _, reader := range readers {
		switch had, err := c.Unshare(ctx, workbook, reader); {
		case err != nil:
			failed = cmp.Or(failed, fmt.Errorf("%s may still have a link: %w", reader, err))
		case had:
			report.Unshared, lines = append(report.Unshared, reader), append(lines, "cut "+reader+" off from "+workbook)
		default:
			report.Unmatched = append(report.Unmatched, reader)
			lines = append(lines, "nothing matched: "+reader+" has no link to "+workbook)
		}
	}
	if failed != nil && len(lines) == 0 {
		return failed
	}
	err := cli.Print(cmd, report, lines...)
	if len(report.Unmatched) > 0 {
		if left := readersWithLinks(ctx, c, workbook); len(left) > 0 {
			cli.Remark(cmd, "hint: links are held by %s", cli.Abridge(left))
		}
	}
	return cmp.Or(failed, err)
}

// readersWithLinks is for remarks, so it returns nobody if the server cannot say.
func readersWithLinks(ctx context.Context, c *client.Client, workbook string) (readers []string) {
	links, _ := client.Collect(c.ListLinks(ctx, workbook))
	for _, link := range links {
		readers = append(readers, link.Reader)
	}
	return slices.Compact(readers)
}
