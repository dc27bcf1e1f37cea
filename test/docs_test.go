package test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testkit/idptest"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/need"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

var (
	shellBlock   = regexp.MustCompile("(?ms)^```sh\n(.*?)^```$")
	failingLine  = regexp.MustCompile(`^(.*?)\s+# exit (\d)\b.*$`)
	serveLine    = regexp.MustCompile(`^(\w+=\S+ )*keyturn serve\b`)
	markdownLink = regexp.MustCompile(`\]\(([^):#]+)(#[^)]*)?\)`)
)

// serveFunction replaces the running server with one started by the given line.
const serveFunction = `
halt() { if [ -n "$server" ]; then kill "$server"; wait "$server" || true; fi; server=; }
trap halt EXIT
serve() {
	halt
	: > "$HOME/serve.log"
	(eval "exec env $1") 2> "$HOME/serve.log" &
	server=$!
	until grep -q 'listening.*url' "$HOME/serve.log"; do
		kill -0 "$server" || { server=; cat "$HOME/serve.log"; exit 1; }
		sleep 0.02
	done
	export KEYTURN_URL=$(grep 'listening' "$HOME/serve.log" | grep -o 'https\?://[^ "]*' | tail -n 1)
}
serve 'keyturn serve'
`

func pages(t *testing.T) map[string]string {
	t.Helper()
	guides := must.Get(filepath.Glob("../docs/*.md"))
	top := must.Get(filepath.Glob("../*.md"))
	texts := map[string]string{}
	for _, path := range append(top, guides...) {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		texts[path] = string(text)
	}
	return texts
}

// TestDocs runs the sh blocks of each page, in order, in an empty folder with a
// default server running. A "keyturn serve" line replaces that server, and a line
// that ends in "# exit N" must end with that status.
func TestDocs(t *testing.T) {
	provider := idptest.New(t)
	for path, text := range pages(t) {
		blocks := shellBlock.FindAllStringSubmatch(text, -1)
		if len(blocks) == 0 {
			continue
		}
		t.Run(filepath.Base(path), func(t *testing.T) {
			t.Parallel()
			var script strings.Builder
			for _, block := range blocks {
				commands := strings.ReplaceAll(block[1], "https://login.example.com/realms/main", provider.URL)
				script.WriteString(runnable(commands))
			}
			for _, tool := range strings.Fields("bash curl openssl ssh-keygen jq node etcd age age-keygen ffmpeg") {
				if tool == "bash" || regexp.MustCompile(`(?m)(^|[(|] ?)`+tool+` `).MatchString(script.String()) {
					need.Program(t, tool)
				}
			}
			ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
			defer cancel()
			bash := exec.CommandContext(ctx, "bash", "-ec", serveFunction+"set -v\n"+script.String())
			bash.Cancel = func() error { return bash.Process.Signal(syscall.SIGTERM) }
			bash.Dir, bash.WaitDelay = t.TempDir(), 10*time.Second
			bash.Env = append(servertest.Environment(t.TempDir()), "KEYTURN_LISTEN=127.0.0.1:0")
			if output, err := bash.CombinedOutput(); err != nil {
				t.Fatalf("%v\n%s", err, output[max(0, len(output)-3000):])
			}
		})
	}
}

func runnable(block string) string {
	var script strings.Builder
	block = strings.ReplaceAll(block, "go run ./cmd/keyturn", "keyturn")
	for _, line := range strings.Split(strings.ReplaceAll(block, "\\\n", " "), "\n") {
		if match := failingLine.FindStringSubmatch(line); match != nil {
			line = fmt.Sprintf(`status=0; %s || status=$?; [ $status = %s ]`, match[1], match[2])
		} else if serveLine.MatchString(line) {
			line = "serve '" + strings.ReplaceAll(line, "'", `'\''`) + "'"
		} else if strings.HasPrefix(line, "go ") {
			continue // these need the checkout, and are what runs this test
		}
		script.WriteString(line + "\n")
	}
	return script.String()
}

func TestDocsLinkToFilesThatExist(t *testing.T) {
	for path, text := range pages(t) {
		for _, link := range markdownLink.FindAllStringSubmatch(text, -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(path), link[1])); err != nil {
				t.Errorf("%s links to %s, which is not there", path, link[1])
			}
		}
	}
}
