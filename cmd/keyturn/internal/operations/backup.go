package operations

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/internal/files/safefile"
	"github.com/keyturn/keyturn/internal/storage/backup"
	"github.com/keyturn/keyturn/release/client"
)

func newBackupCommand() *cobra.Command {
	var output string
	cmd := &cobra.Command{
		Use:   "backup -o FILE",
		Short: "Save an encrypted snapshot of a running server",
		Long: `Save everything in a running server's store, as of one moment. It needs the
operator's token. The file appears only once it is whole, and opens only with the
server's root key, so keep a copy of that somewhere else.`,
		Example: `  keyturn backup -o monday.ktbackup
  keyturn backup -o - | ssh vault 'cat > monday.ktbackup'`,
		Args: cobra.NoArgs,
	}
	cmd.Flags().StringVarP(&output, "output", "o", "", "write the backup to `FILE`, or with - to standard output")
	cli.JSONFlag(cmd, "the result")
	return cli.WithClient(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		switch {
		case output == "":
			return cli.UsageErrorf("give the file to write with -o")
		case output == "-" && (cli.WantsJSON(cmd) || term.IsTerminal(int(os.Stdout.Fd()))):
			return cli.UsageErrorf("-o - needs standard output for the backup alone, and not on a terminal")
		case output == "-":
			_, err := downloadBackup(ctx, c, cmd.OutOrStdout())
			return err
		}
		var rootKeyID string
		err := safefile.Fill(output, 0o600, func(file *safefile.File) (err error) {
			if err = checkReplacesBackup(output); err == nil {
				rootKeyID, err = downloadBackup(ctx, c, file)
			}
			return err
		})
		if err != nil {
			return err
		}
		return cli.Print(cmd, map[string]string{"file": output, "root_key_id": rootKeyID},
			"saved "+output+", which opens with the root key "+rootKeyID)
	})
}

// checkReplacesBackup keeps a mistyped -o from destroying a store or its root key.
func checkReplacesBackup(path string) error {
	old, err := os.Open(path)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer old.Close()
	info, err := old.Stat()
	if err != nil || info.Size() == 0 {
		return err
	}
	if _, err := backup.Check(io.LimitReader(old, 64)); errors.Is(err, backup.ErrNotBackup) {
		return cli.WithHint(fmt.Errorf("%s exists and is not a backup", path),
			"choose another name, or remove it first")
	}
	return nil
}

func downloadBackup(ctx context.Context, c *client.Client, to io.Writer) (rootKeyID string, err error) {
	body, err := c.Backup(ctx)
	if err != nil {
		return "", err
	}
	defer body.Close()
	bar := cli.NewProgress("backing up", -1, true)
	defer bar.Close()
	if rootKeyID, err = backup.Check(io.TeeReader(body, io.MultiWriter(to, bar))); err != nil {
		return "", fmt.Errorf("no backup was saved from %s: %w", c.URL(), err)
	}
	return rootKeyID, nil
}
