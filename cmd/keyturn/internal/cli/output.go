package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/keyturn/keyturn/internal/text/plain"
)

// A checkedWriter remembers a failed write, since a result such as a token is
// printed only once.
type checkedWriter struct {
	io.Writer
	err error
}

func (w *checkedWriter) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	if err != nil {
		w.err = err
	}
	return n, err
}

// Say prints one line of a result. Whatever users' text it holds stays text.
func Say(cmd *cobra.Command, format string, args ...any) {
	_, _ = fmt.Fprintln(cmd.OutOrStdout(), plain.Line(fmt.Sprintf(format, args...)))
}

// Remark is like say, for a line that is not part of the result.
func Remark(cmd *cobra.Command, format string, args ...any) {
	_, _ = fmt.Fprintln(cmd.ErrOrStderr(), plain.Line(fmt.Sprintf(format, args...)))
}

func PrintJSON(cmd *cobra.Command, value any) error {
	encoder := json.NewEncoder(plain.JSONWriter(cmd.OutOrStdout()))
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// A table prints aligned columns when it is flushed.
type table struct{ *tabwriter.Writer }

func NewTable(cmd *cobra.Command, headings ...any) table {
	t := table{tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)}
	t.Row(headings...)
	return t
}

func (t table) Row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		if moment, ok := cell.(time.Time); ok {
			if cell = moment.UTC().Format(time.RFC3339); moment.IsZero() {
				cell = ""
			}
		}
		if texts[i] = plain.Line(fmt.Sprint(cell)); texts[i] == "" {
			texts[i] = "-"
		}
	}
	_, _ = fmt.Fprintln(t, strings.Join(texts, "\t"))
}

// Plural returns "1 key" or "2 keys".
func Plural(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// NewProgress returns a bar of total bytes or items (-1 if unknown), which shows
// only if standard error is a terminal. Close it when done.
func NewProgress(label string, total int64, inBytes bool) *progressbar.ProgressBar {
	var out io.Writer = os.Stderr
	visible := term.IsTerminal(int(os.Stderr.Fd()))
	if !visible {
		out = io.Discard
	}
	if total == 0 {
		total = -1
	}
	return progressbar.NewOptions64(total,
		progressbar.OptionSetWriter(out), progressbar.OptionSetVisibility(visible),
		progressbar.OptionSetDescription(plain.Line(label)), progressbar.OptionShowBytes(inBytes),
		progressbar.OptionShowCount(), progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish())
}

// PrintList prints items as a table, or as JSON under the given name.
func PrintList[Item any](cmd *cobra.Command, asJSON bool, name string, items []Item, headings []any, cells func(Item) []any) error {
	if asJSON {
		return PrintJSON(cmd, map[string]any{name: items})
	}
	if len(items) == 0 {
		Remark(cmd, "no %s", name)
		return nil
	}
	t := NewTable(cmd, headings...)
	for _, item := range items {
		t.Row(cells(item)...)
	}
	return t.Flush()
}
