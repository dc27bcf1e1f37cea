// Package sealer seals a folder or a stream into a file, and escrows its keys with a
// server, in the order that keeps shipped copies safe:
//
//  1. check the folder, look at the last edition, and reserve a new one;
//  2. make the keys here, and write and sync the whole bundle under a temporary name;
//  3. escrow the keys;
//  4. give the bundle its name.
//
// So no key is overwritten for a bundle that could not be written, and no
// bundle appears whose keys are not durable.
package sealer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/filekind"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/workbooks/folder"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/bundle"
	"github.com/keyturn/keyturn/internal/files/safefile"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

// A Job is one bundle to seal.
type Job struct {
	// Folder is what is sealed. If it is nil, the bundle has the one file Name, which holds what Reader does.
	Folder *folder.View
	Name   string
	Reader io.Reader
	// Files, if set, is sealed in place of both.
	Files fs.FS

	Output string
	// Force lets Output replace a file that is not a bundle.
	Force bool
	// Inputs are the other files that the command reads, which Output never replaces.
	Inputs []string
	// Options.ID may name an edition if Put.Replace is set. The job sets Options.Skip itself.
	Options bundle.SealOptions
	Put     client.PutOptions
	// Client may be nil if nothing is to be sealed.
	Client *client.Client
	// Escrowing, if set, is called when the bundle is written and its keys go out.
	Escrowing func(keys int)
	// Inherit, if set, is called once the result has its Last and Replaced. It may change the result's Access, which
	// starts with the policy and the recipients of Put.
	Inherit func(*Result) error
}

// A Result says what was sealed. Prefix and Edition are zero if there are no keys.
type Result struct {
	*bundle.Manifest
	Prefix  string
	Edition int
	// Access is who may open the edition now. Its Policy is nil if the keys differ in theirs.
	Access api.EditionState
	// Last is the last edition that had keys, or the one that was replaced, as it was before. It may be nil.
	Last *api.EditionState
	// Replaced says that Last is the edition that was sealed.
	Replaced bool
}

// Run does the job. After an error, an older file at Output is intact.
func (j *Job) Run(ctx context.Context) (*Result, error) {
	file, err := cli.Output{Path: j.Output, Force: j.Force, Kind: filekind.Bundle, Perm: 0o666}.Create(j.Inputs...)
	if err != nil {
		return nil, err
	}
	keepFile := false
	defer func() {
		if !keepFile {
			file.Discard()
		}
	}()

	result, keys, err := j.write(ctx, file)
	if err != nil {
		return nil, err
	}
	if err := j.Escrow(ctx, result, keys); err != nil {
		if keepFile = errors.Is(err, client.ErrMaybeReplaced); keepFile {
			err = fmt.Errorf("%w; the new bundle is kept as %s", err, file.Name())
		}
		return nil, err
	}
	if err := file.Commit(); err != nil {
		// The old keys are gone, so the temporary file is the only bundle that still opens.
		if _, missing := os.Stat(file.Name()); missing == nil && j.Put.Replace {
			keepFile, err = true, fmt.Errorf("the keys are replaced, and the bundle is kept as %s: %w",
				file.Name(), err)
		}
		return nil, err
	}
	return result, nil
}

func (j *Job) write(ctx context.Context, file *safefile.File) (_ *Result, keys []escrow.NamedKey, err error) {
	older, _ := os.Stat(j.Output)
	options := j.Options
	options.ID, _ = escrow.SplitEdition(options.ID)
	// An older output may lie inside the folder, and is no part of the workbook.
	options.Skip = func(_ string, info fs.FileInfo) bool {
		return older != nil && os.SameFile(info, older)
	}

	result := &Result{}
	mint := func(ctx context.Context, paths []string) (_ []escrow.NamedKey, err error) {
		if j.Folder != nil {
			if err := j.Folder.CheckSealed(paths); err != nil {
				return nil, err
			}
		}
		keys, err = j.Reserve(ctx, result, paths)
		return keys, err
	}
	switch {
	case j.Files != nil:
		result.Manifest, err = bundle.Seal(ctx, file, j.Files, mint, options)
	case j.Folder != nil:
		result.Manifest, err = bundle.Seal(ctx, file, j.Folder, mint, options)
	default:
		result.Manifest, err = bundle.SealReader(ctx, file, j.Name, j.Reader, mint, options)
	}
	if err == nil {
		err = file.Sync() // a full disk may show only now
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok && pathErr.Path == file.Name() {
		err = fmt.Errorf("writing %s: %w", j.Output, pathErr.Err)
	}
	return result, keys, err
}

// Reserve settles the edition and its access in result, and makes a key for each path. With [Job.Escrow] it also
// serves content that is no bundle, and then needs only Client, Options.ID, Put and Inherit.
func (j *Job) Reserve(ctx context.Context, result *Result, paths []string) (keys []escrow.NamedKey, err error) {
	if err := j.plan(ctx, result); err != nil {
		return nil, err
	}
	if result.Prefix = j.Options.ID; !j.Put.Replace {
		if result.Prefix, err = j.Client.NextEdition(ctx, j.Options.ID); err != nil {
			return nil, err
		}
	}
	_, result.Edition = escrow.SplitEdition(result.Prefix)
	for _, path := range paths {
		keys = append(keys, escrow.NamedKey{ID: escrow.KeyID(result.Prefix, path), Key: escrow.NewKey()})
	}
	return keys, nil
}

// Escrow makes the keys of [Job.Reserve] durable, once all that they seal is written.
func (j *Job) Escrow(ctx context.Context, result *Result, keys []escrow.NamedKey) (err error) {
	if err := ctx.Err(); err != nil || len(keys) == 0 {
		return err
	}
	if j.Escrowing != nil {
		j.Escrowing(len(keys))
	}
	options := client.PutOptions{Policy: result.Access.Policy, To: result.Access.Recipients, Reserved: true}
	if j.Put.Replace {
		err = j.Client.Replace(ctx, result.Prefix, keys, options)
	} else if err = j.Client.Put(ctx, keys, options); errors.Is(err, client.ErrForbidden) {
		err = j.Withdraw(ctx, result.Prefix, err)
	}
	if err != nil {
		return err
	}
	return j.readAccess(ctx, result)
}

// Withdraw revokes what was escrowed for a bundle that nobody will get, and returns cause.
func (j *Job) Withdraw(ctx context.Context, prefix string, cause error) error {
	if left, err := j.describe(ctx, prefix); err != nil || left == nil || left.Keys == 0 {
		return cause
	} else if _, err := j.Client.DeleteEdition(ctx, prefix); err != nil {
		return fmt.Errorf("%w; %d unused keys stay in the edition %s until an admin revokes them",
			cause, left.Keys, prefix)
	}
	return cause
}
