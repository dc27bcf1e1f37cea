package workbooks

import (
	"io/fs"
	"slices"
	"strings"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/workbooks/folder"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/workbooks/sealer"
	"github.com/keyturn/keyturn/escrow/bundle"
	"github.com/keyturn/keyturn/internal/records/agewrap"
	"github.com/keyturn/keyturn/posture"
)

type sealReport struct {
	ID      string          `json:"id"`
	Prefix  string          `json:"prefix,omitempty"`
	Edition int             `json:"edition,omitempty"`
	Output  string          `json:"output"`
	Format  string          `json:"format"`
	Posture posture.Posture `json:"posture"`
	bundleCount
	// Streamed counts the sealed files that are ktstream1.
	Streamed     int      `json:"streamed,omitempty"`
	LeftOut      []string `json:"left_out,omitempty"`
	SkippedLinks []string `json:"skipped_links,omitempty"`
	// Access is nil if nothing is sealed.
	Access *sealer.Access `json:"access,omitempty"`
}

func (f *sealFlags) report(cmd *cobra.Command, result *sealer.Result, view *folder.View) error {
	defer warnOfContent(cmd, result, view)
	count := countBundle(result.Manifest)
	report := sealReport{
		ID: result.ID, Prefix: result.Prefix, Edition: result.Edition, Output: f.output.Path, Format: result.Format,
		Posture: result.Posture, bundleCount: count,
	}
	if view != nil {
		report.LeftOut, report.SkippedLinks = view.LeftOut, view.Skipped
	}
	for _, entry := range result.Entries {
		if entry.Streamed {
			report.Streamed++
		}
	}
	if count.Sealed == 0 {
		packed := "packed " + cli.Plural(count.Public, "public file") + " into " + f.output.Path + "; nothing is sealed"
		return cli.Print(cmd, report, append([]string{packed}, report.contentLines()...)...)
	}
	report.Access = result.Report()
	lines := []string{"sealed " + cli.Plural(count.Sealed, "file") + " into " + f.output.Path + " as " + result.Prefix}
	lines = append(lines, report.Access.Lines()...)
	if f.inherit && result.Last == nil {
		lines = append(lines, cli.Field("inherits from", "nothing: "+result.ID+" has no earlier edition"))
	} else if f.inherit && !result.Replaced {
		lines = append(lines, cli.Field("inherits from", result.Last.Prefix))
	}
	if count.Public > 0 {
		lines = append(lines, "left "+cli.Plural(count.Public, "file")+" public: "+namePublicFiles(result.Entries))
	}
	lines = append(lines, report.contentLines()...)
	if kept := result.Access.Keys - count.Sealed; f.replace && kept > 0 {
		lines = append(lines, "kept "+cli.Plural(kept, "other key")+" of "+result.Prefix+
			": what was sealed with those still opens, and the rest of an older copy does not")
	} else if f.replace {
		lines = append(lines, "any copy sealed as "+result.Prefix+" before no longer opens")
	} else if result.Edition > 1 {
		lines = append(lines, result.ID+" was taken, so this is a new edition; copies already shipped are not affected")
	}
	err := cli.Print(cmd, report, lines...)
	f.warn(cmd, result, report.Access)
	return err
}

func (r sealReport) contentLines() (lines []string) {
	if len(r.LeftOut) > 0 {
		lines = append(lines, "left out "+folder.Abridge(r.LeftOut, ", "))
	}
	if r.Streamed > 0 {
		lines = append(lines, "streamed "+cli.Plural(r.Streamed, "file")+", which Workbooks clients cannot open")
	}
	return lines
}

// warnOfContent names what the user may not have meant to ship, or to leave out. The view is nil for a stream.
func warnOfContent(cmd *cobra.Command, result *sealer.Result, view *folder.View) {
	var files fs.FS
	if view != nil {
		files = view
		warnOfFolder(cmd, view)
	} else if result.Entries[0].Size == 0 {
		cli.Remark(cmd, "warning: the input was empty")
	}
	warnOfSecrets(cmd, result.Entries, files, "before you ship it, seal again with --exclude or --gate for them")
	if result.Prefix != "" && strings.ContainsFunc(result.ID, func(r rune) bool { return r > unicode.MaxASCII }) {
		cli.Remark(cmd, "warning: the id %s is not ASCII, so Workbooks' TypeScript client, which reads ids as "+
			"Latin-1, cannot open this bundle; keyturn and its browser client can", result.ID)
	}
}

func warnOfFolder(cmd *cobra.Command, view *folder.View) {
	if len(view.Skipped) > 0 {
		cli.Remark(cmd, "skipped %s: %s", cli.Plural(len(view.Skipped), "link"), folder.Abridge(view.Skipped, ", "))
	}
	for _, warning := range view.Warnings {
		cli.Remark(cmd, "warning: %s", warning)
	}
}

func (f *sealFlags) warn(cmd *cobra.Command, result *sealer.Result, access *sealer.Access) {
	cli.WarnOfMixing(cmd, access.Recipients)
	if f.pageServer != "" && slices.ContainsFunc(access.Recipients, agewrap.Is) {
		cli.Remark(cmd, "warning: a browser cannot use an age identity, so those recipients need keyturn open")
	}
	if f.inherit && len(f.to) > 0 && result.Last != nil {
		isKept := func(name string) bool { return slices.Contains(access.Recipients, name) }
		if dropped := slices.DeleteFunc(slices.Clone(result.Last.Recipients), isKept); len(dropped) > 0 {
			cli.Remark(cmd, "warning: --to leaves out these recipients of %s: %s",
				result.Last.Prefix, cli.Abridge(dropped))
		}
	}
	if access.Suspended {
		cli.Remark(cmd, "warning: %s is suspended, so nobody can open this bundle until keyturn resume", result.Prefix)
	}
	if result.WarnIfWider(cmd, access); len(access.Wider) > 0 && !f.inherit {
		cli.Remark(cmd, "hint: seal --inherit keeps the last policy and recipients; if this was not meant, "+
			"run keyturn revoke --bundle %s", f.output.Path)
	}
}

// namePublicFiles shows the first few, so that the user notices a --gate that matches too little.
func namePublicFiles(entries []bundle.Entry) string {
	var names []string
	for _, entry := range entries {
		if entry.Sealed() || entry.Mode.IsDir() {
			continue
		}
		if len(names) == 5 {
			return strings.Join(names, ", ") + ", … (keyturn inspect lists them all)"
		}
		names = append(names, entry.Path)
	}
	return strings.Join(names, ", ")
}
