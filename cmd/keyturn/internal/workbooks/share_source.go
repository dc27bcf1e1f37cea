package workbooks

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/workbooks/sealer"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/bundle"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

// A shareSource is what is to be shared. A bundle is sealed again, because the server serves only
// streamed entries, and takes no public one.
type shareSource struct {
	job    sealer.Job
	bundle *bundle.Bundle // or nil
}

func (s *shareSource) close() {
	if s.bundle != nil {
		_ = s.bundle.Close()
	}
}

// openSource asks no server. It sets the id if that comes from a bundle.
func (f *shareFlags) openSource(cmd *cobra.Command, name string) (*shareSource, error) {
	source := &shareSource{}
	source.job.Options.Stream = true
	b, err := bundle.Load(name)
	if err != nil && !strings.EqualFold(filepath.Ext(name), ".wbundle") {
		if f.id == "" {
			return nil, cli.UsageErrorf("give the workbook a name with --id")
		}
		return source, f.source.open(cmd, name, &source.job)
	} else if err != nil {
		return nil, err
	}
	source.bundle, f.id = b, cmp.Or(f.id, b.ID)
	other := func(e bundle.Entry) bool {
		workbook, _ := escrow.SplitEdition(escrow.Prefix(e.KeyID))
		return e.Sealed() && workbook != f.id
	}
	if i := slices.IndexFunc(b.Entries, other); i >= 0 {
		workbook, _ := escrow.SplitEdition(escrow.Prefix(b.Entries[i].KeyID))
		err = cli.UsageErrorf("%s is sealed as %s, whose revocation would not reach a copy under another id: "+
			"give --id %[2]s", name, workbook)
	} else if slices.ContainsFunc([]string{"name", "exclude", "links"}, cmd.Flags().Changed) {
		err = cli.UsageErrorf("%s is a bundle, and is shared whole: open it to share a part", name)
	}
	if err != nil {
		source.close()
	}
	return source, err
}

// unlock gets a bundle's keys, and returns the edition whose policy its copy is to have, if any.
func (s *shareSource) unlock(ctx context.Context, c *client.Client) (*api.EditionState, error) {
	if s.bundle == nil {
		return nil, nil
	}
	var ids []string
	for _, entry := range s.bundle.Entries {
		if entry.Sealed() {
			ids = append(ids, entry.KeyID)
		}
	}
	held := heldKeys{}
	if s.job.Files = s.bundle.FS(ctx, held); len(ids) == 0 {
		return nil, nil
	}
	slices.Sort(ids)
	ids = slices.Compact(ids)
	prefix := escrow.Prefix(ids[0])
	if slices.ContainsFunc(ids, func(id string) bool { return escrow.Prefix(id) != prefix }) {
		return nil, errors.New("the bundle has keys of more than one edition: open it, and share its files")
	}
	editions, err := client.Collect(c.DescribeWorkbook(ctx, client.KeyFilter{Prefix: prefix, Exact: true}))
	if err != nil {
		return nil, err
	} else if len(editions) == 0 {
		return nil, fmt.Errorf("%s has no keys of %s: %w", c.URL(), prefix, escrow.ErrNoSuchKey)
	}
	edition := &editions[0]
	if edition.Wrapped || (edition.Policy != nil && edition.Policy.WrappedOnly) {
		return nil, errWrapped
	}
	keys, err := c.Open(ctx, ids)
	if err != nil {
		return nil, fmt.Errorf("a bundle is opened to be shared, and its keys were not released: %w", err)
	}
	for i, id := range ids {
		held[id] = keys[i]
	}
	return edition, nil
}

// heldKeys is an [escrow.Provider] of keys that have been released already.
type heldKeys map[string]escrow.Key

func (h heldKeys) Keys(_ context.Context, ids []string) (keys []escrow.Key, _ error) {
	for _, id := range ids {
		keys = append(keys, h[id])
	}
	return keys, nil
}
