package workbooks

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/workbooks/sealer"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/accounts"
	"github.com/keyturn/keyturn/release/client"
)

type shareFlags struct {
	server             cli.ServerFlags
	source             sourceFlags
	policy             cli.PolicyFlags
	id, workbook, from string
	with               []string
}

type shareReport struct {
	Workbook string `json:"workbook"`
	// Edition is the one that readers are served, if any.
	Edition string         `json:"edition,omitempty"`
	Access  *sealer.Access `json:"access,omitempty"`
	Links   []sharedLink   `json:"links"`
	// Problems are what cannot work in the workbook's pages.
	Problems []string `json:"problems,omitempty"`

	lines []string
}

type sharedLink struct {
	Reader string `json:"reader"`
	URL    string `json:"url"`
}

func newShareCommand() *cobra.Command {
	var f shareFlags
	cmd := &cobra.Command{
		Use:   "share DIR|FILE|BUNDLE --id ID --with NAME... | --workbook ID --with NAME...",
		Short: "Seal files, put them on the server, and print a link for each reader",
		Long: `Seal files here, upload the ciphertext, and print a link for each reader. A link
opens this one workbook in a browser, for whoever holds it, and nothing else.

Sharing an id again publishes a new edition to the same links, under the last
edition's policy where no flag gives another. --workbook adds readers, and
uploads nothing. A link is shown only once: naming a reader again prints one
more, and the earlier ones go on working until keyturn unshare.`,
		Example: `  keyturn share report/ --id q3 --with ann@a.example --with bob@b.example --expires 14d
  keyturn share report/ --id q3
  keyturn share --workbook q3 --with eve@e.example`,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return nil
			}
			return onePatternedArgument("exclude")(cmd, args)
		},
		RunE: f.run,
	}
	f.server.Add(cmd)
	f.policy.AddForRawKeys(cmd)
	f.source.add(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.id, "id", "", "the workbook's `ID`, which its readers see")
	flags.StringVar(&f.workbook, "workbook", "", "make links to the workbook `ID`, which is shared or sealed already")
	flags.StringArrayVar(&f.with, "with", nil, "make a link for the reader `NAME`, such as a mail address (repeatable)")
	flags.StringVar(&f.from, "from", "", "tell readers that `NAME` shared it (default: your user id)")
	flags.StringArray("to", nil, "")
	_ = flags.MarkHidden("to") // It is there to say why it cannot be used.
	cli.JSONFlag(cmd, "the links")
	return cmd
}

func (f *shareFlags) check(cmd *cobra.Command, args []string) error {
	sealing := []string{"id", "from", "name", "exclude", "links", "policy"}
	switch given := cmd.Flags().Changed; {
	case given("to") || given("wrapped-only"):
		return cli.WithStatus(errWrapped, cli.ExitUsage)
	case len(args) == 0 && !given("workbook"):
		return cli.UsageErrorf("give a folder or a file with --id, or --workbook to add readers")
	case len(args) > 0 && given("workbook"):
		return cli.UsageErrorf("--workbook adds readers to what is shared: to share files, give --id")
	case len(args) > 0:
	case len(f.with) == 0:
		return cli.UsageErrorf("name a reader with --with")
	case slices.ContainsFunc(sealing, given) || len(f.policy.Fields()) > 0:
		return cli.WithHint(cli.UsageErrorf("--workbook only adds readers, so it takes no flag about files or policy"),
			"keyturn policy set --workbook changes the policy for all readers")
	}
	if err := accounts.CheckShownName(f.from); err != nil && f.from != "" {
		return cli.UsageErrorf("--from %w", err)
	}
	return checkReaders(f.with)
}

func (f *shareFlags) run(cmd *cobra.Command, args []string) error {
	if err := f.check(cmd, args); err != nil {
		return err
	}
	c, err := f.server.Client()
	if err != nil {
		return err
	}
	report := &shareReport{Workbook: f.workbook, Links: []sharedLink{}}
	source := &shareSource{}
	if len(args) > 0 {
		if source, err = f.openSource(cmd, args[0]); err != nil {
			return explainBundleFailure(err)
		}
		defer source.close()
		report.Workbook = f.id
	}
	if err := checkWorkbook(report.Workbook); err != nil {
		return err
	}
	// Both come before any change: they show an older server, and a token that may not share.
	if report.Edition, err = c.HostedEdition(cmd.Context(), report.Workbook); err != nil {
		return err
	}
	address, err := cli.PublicURL(cmd, c)
	if err != nil {
		return err
	}
	if len(args) > 0 {
		if err := f.publish(cmd, c, source, report); err != nil {
			return err
		}
	}
	links, err := c.Share(cmd.Context(), report.Workbook, f.with...)
	if err != nil && len(args) > 0 {
		hint := "keyturn share --workbook %s --with NAME makes the others"
		if errors.Is(err, client.ErrForbidden) {
			hint = "an admin can make them, with keyturn share --workbook %s --with NAME"
		}
		err = cli.WithHint(fmt.Errorf("%s is published, but not every link was made: %w", report.Edition, err),
			hint, report.Workbook)
	}
	if err != nil && len(links) == 0 {
		return err
	}
	var again []string
	for _, link := range links {
		report.Links = append(report.Links, sharedLink{link.Reader, cli.Link(address, link.Token)})
		if link.Again {
			again = append(again, link.Reader)
		}
	}
	err = errors.Join(err, report.print(cmd))
	switch {
	case len(again) > 0:
		cli.Remark(cmd, "the earlier links of %s still work, so these need not be sent", cli.Abridge(again))
	case len(links) == 0:
		remarkOnReaders(cmd, c, report.Workbook, address)
	}
	if report.Edition == "" {
		cli.Remark(cmd, "the server does not hold %s: a link unlocks its bundle or mailed page", f.workbook)
	}
	return err
}

// print keeps standard output to the links, so that a script can read them.
func (r *shareReport) print(cmd *cobra.Command) error {
	if !cli.WantsJSON(cmd) {
		for _, line := range r.lines {
			cli.Remark(cmd, "%s", line)
		}
	}
	var lines []string
	width := 0
	for _, link := range r.Links {
		width = max(width, len([]rune(link.Reader)))
	}
	for _, link := range r.Links {
		lines = append(lines, fmt.Sprintf("%-*s  %s", width, link.Reader, link.URL))
	}
	return cli.Print(cmd, r, lines...)
}

func remarkOnReaders(cmd *cobra.Command, c *client.Client, workbook, address string) {
	if readers := readersWithLinks(cmd.Context(), c, workbook); len(readers) > 0 {
		cli.Remark(cmd, "the links of %s now open this edition", cli.Abridge(readers))
		return
	}
	cli.Remark(cmd, "nobody has a link yet: keyturn share --workbook %s --with NAME makes one, and members of the "+
		"tenant can sign in at %s/s?workbook=%s", workbook, address, url.QueryEscape(workbook))
}

func checkWorkbook(id string) error {
	if err := escrow.CheckID(id); err != nil {
		return cli.UsageErrorf("the workbook's id: %w", err)
	}
	if workbook, edition := escrow.SplitEdition(id); edition > 1 {
		return cli.UsageErrorf("%s names an edition, and links are to a whole workbook: give %s", id, workbook)
	}
	return nil
}

// checkReaders finds a bad name before anything is uploaded for it.
func checkReaders(readers []string) error {
	for _, name := range readers {
		if strings.Count(name, "@") > 1 && strings.ContainsAny(name, ",; ") {
			return cli.UsageErrorf("--with %q looks like several readers: give --with for each", name)
		}
	}
	if err := accounts.CheckReaders(readers); err != nil {
		return cli.UsageErrorf("--with: %w", err)
	}
	return nil
}
