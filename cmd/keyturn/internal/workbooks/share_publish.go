package workbooks

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/workbooks/folder"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/workbooks/sealer"
	"github.com/keyturn/keyturn/escrow/bundle"
	"github.com/keyturn/keyturn/internal/web/site"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

const withdrawTimeout = 20 * time.Second

var errWrapped = cli.WithHint(
	errors.New("a workbook in wrapped custody cannot be served, since the server could not decrypt it for readers"),
	"mail it as a page, with keyturn seal --to RECIPIENT -o FILE.html; keyturn share --workbook makes links for that")

// publish seals the source as a new edition, and has the server serve it.
func (f *shareFlags) publish(cmd *cobra.Command, c *client.Client, source *shareSource, report *shareReport) error {
	ctx, job := cmd.Context(), &source.job
	dir, err := os.MkdirTemp("", "keyturn-share-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	job.Client, job.Output = c, filepath.Join(dir, "share.wbundle")
	job.Options = bundle.SealOptions{ID: f.id, Posture: posture.GatedRoute, Stream: true}
	// The flags are read first, so that a wrong one costs no release.
	if _, err = f.policy.Policy(); err != nil {
		return err
	}
	base, err := source.unlock(ctx, c)
	if err != nil {
		return explainBundleFailure(err)
	}
	job.Inherit = func(result *sealer.Result) (err error) {
		result.Access.Policy, err = f.sharedPolicy(cmp.Or(base, result.Last))
		return err
	}

	progress := bundleProgress{label: "sealing"}
	job.Options.Progress = progress.report
	job.Escrowing = func(keys int) { progress.wait("escrowing " + cli.Plural(keys, "key")) }
	result, err := job.Run(ctx)
	progress.close()
	if err != nil {
		return explainBundleFailure(err)
	}
	if result.Prefix == "" {
		return errors.New("there is no file to share")
	}
	if err := f.upload(ctx, c, job.Output, result.Prefix); err != nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), withdrawTimeout)
		defer cancel()
		// Only the answer may have been lost, and then the edition is what readers depend on.
		if hosted, unknown := c.HostedEdition(ctx, f.id); unknown != nil {
			return cli.WithHint(err, "it is not known whether %s was published: run the command again", result.Prefix)
		} else if hosted != result.Prefix {
			return job.Withdraw(ctx, result.Prefix, explainBundleFailure(err))
		}
	}
	report.describe(result)
	report.Problems = warnOfShare(cmd, result, source, report.Access)
	return nil
}

// sharedPolicy lays the policy flags over the policy of an earlier edition, which may be nil.
func (f *shareFlags) sharedPolicy(last *api.EditionState) (*posture.Policy, error) {
	var base *posture.Policy
	switch {
	case last == nil:
	case last.Wrapped:
		return nil, cli.WithHint(fmt.Errorf("%s is in wrapped custody, and sharing would hand the server the new "+
			"edition's keys", last.Prefix), "give another --id, or mail it as a page with keyturn seal --html")
	case last.Policy == nil && f.policy.File == "":
		return nil, cli.WithHint(fmt.Errorf("the keys of %s differ in policy, so there is none to keep", last.Prefix),
			"give the whole policy with --policy FILE")
	case f.policy.File == "":
		base = last.Policy
	}
	given, err := f.policy.Over(base)
	if err != nil {
		return nil, err
	}
	policy := *cmp.Or(given, new(posture.Policy))
	policy.TrackReaders = true
	switch ends := policy.ExpiresAt; {
	case policy.WrappedOnly:
		return nil, errWrapped
	case !ends.IsZero() && ends.Before(time.Now()):
		return nil, cli.WithHint(fmt.Errorf("nobody could open it, since its expiry of %s has passed",
			ends.UTC().Format(time.RFC3339)), "give --expires, such as --expires 14d or --expires never")
	}
	return &policy, nil
}

func (f *shareFlags) upload(ctx context.Context, c *client.Client, name, edition string) error {
	file, err := os.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	bar := cli.NewProgress("uploading", info.Size(), true)
	defer bar.Close()
	_, err = c.Publish(ctx, edition, f.from, watchedFile{file, func(read int64) { _ = bar.Set64(read) }}, info.Size())
	return err
}

// A watchedFile reports how far it has been read.
type watchedFile struct {
	file    io.ReaderAt
	reached func(int64)
}

func (w watchedFile) ReadAt(p []byte, offset int64) (int, error) {
	w.reached(offset)
	return w.file.ReadAt(p, offset)
}

func (r *shareReport) describe(result *sealer.Result) {
	r.Edition, r.Access = result.Prefix, result.Report()
	r.lines = []string{"shared " + cli.Plural(countBundle(result.Manifest).Sealed, "file") + " as " + result.Prefix}
	shown := *r.Access
	shown.GrantedTo = append([]string{"its links"}, shown.GrantedTo...)
	r.lines = append(r.lines, shown.Lines()...)
}

// warnOfShare names what the sender may not have meant, and returns what cannot work in the workbook's pages.
func warnOfShare(cmd *cobra.Command, result *sealer.Result, source *shareSource, access *sealer.Access) []string {
	files := source.files()
	// To its readers, all of it is as good as public.
	entries, names := slices.Clone(result.Entries), []string{}
	for i := range entries {
		if entries[i].KeyID = ""; !entries[i].Mode.IsDir() {
			names = append(names, entries[i].Path)
		}
	}
	if view := source.job.Folder; view != nil {
		if len(view.LeftOut) > 0 {
			cli.Remark(cmd, "left out %s", folder.Abridge(view.LeftOut, ", "))
		}
		warnOfFolder(cmd, view)
	}
	if found := findSecrets(entries, files); len(found) > 0 {
		cli.Remark(cmd, "warning: these look like secrets, and every reader gets them: %s", folder.Abridge(found, ", "))
		cli.Remark(cmd, "hint: before you send a link, share again with --exclude for them")
	}
	if access.Suspended {
		cli.Remark(cmd, "warning: %s is suspended, so nobody can open it until keyturn resume", result.ID)
	}
	result.WarnIfWider(cmd, access)
	if access.Policy != nil && access.Policy.MaxReleases != nil {
		cli.Remark(cmd, "warning: each request for a file, or for a part of one, uses one of its releases; "+
			"--max-opens counts a reader's visits")
	}
	if files == nil {
		return nil
	}
	problems := site.Check(files, names)
	for _, problem := range problems {
		cli.Remark(cmd, "warning: %s", problem)
	}
	return problems
}

// files returns nil for standard input, which cannot be read again.
func (s *shareSource) files() fs.FS {
	if s.job.Folder != nil {
		return s.job.Folder
	}
	return s.job.Files
}
