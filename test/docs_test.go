package test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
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
	sopsLine     = regexp.MustCompile(`(?m)^sops `)
	markdownLink = regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`)
	heading      = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInAnchor  = regexp.MustCompile(`[^\pL\pN _-]`)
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
	paths := slices.Concat(must.Get(filepath.Glob("../*.md")), must.Get(filepath.Glob("../docs/*.md")),
		must.Get(filepath.Glob("../docs/*/*.md")))
	texts := map[string]string{}
	for _, path := range paths {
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
	provider.AddKey("ES256")
	for path, text := range pages(t) {
		blocks := shellBlock.FindAllStringSubmatch(text, -1)
		if len(blocks) == 0 {
			continue
		}
		t.Run(filepath.Base(path), func(t *testing.T) {
			t.Parallel()
			var script strings.Builder
			for _, block := range blocks {
				if _, err := exec.LookPath("sops"); err != nil && sopsLine.MatchString(block[1]) {
					t.Log("a block is left out, since sops is not on PATH")
					continue
				}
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
			bash.Env = append(servertest.Environment(t.TempDir()), "KEYTURN_LISTEN=127.0.0.1:0",
				"SOPS_DISABLE_VERSION_CHECK=1")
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
			target := path
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(path), link[1])
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s links to %s, which is not there", path, link[1])
			} else if link[2] != "" && !slices.Contains(anchors(string(diskRead(t, target))), link[2]) {
				t.Errorf("%s links to %s#%s, which has no such heading", path, link[1], link[2])
			}
		}
	}
}

func anchors(page string) (names []string) {
	for _, match := range heading.FindAllStringSubmatch(page, -1) {
		names = append(names, strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-"))
	}
	return names
}

// The guide's program is built against this checkout, and its keyturn commands are run against that.
func TestTheEmbeddingGuide(t *testing.T) {
	t.Parallel()
	dir, guide := t.TempDir(), string(diskRead(t, "../docs/guides/embed-the-server.md"))
	source, program := filepath.Join(dir, "main.go"), filepath.Join(dir, "shop")
	code := regexp.MustCompile("(?s)```go\n(.*?)```").FindStringSubmatch(guide)[1]
	must.Succeed(t, os.WriteFile(source, []byte(code), 0o600))
	if output, err := exec.Command("go", "build", "-o", program, source).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	cmd := exec.Command(program)
	cmd.Dir, cmd.Env = dir, []string{"ADDRESS=127.0.0.1:0", "KEYTURN_TOKEN=" + operator}
	url, end, err := servertest.Launch(cmd)
	defer end(os.Kill)
	must.Succeed(t, err)
	for _, line := range regexp.MustCompile(`(?m)^keyturn (.*)$`).FindAllStringSubmatch(guide, -1) {
		servertest.Run(t, dir, append(cmd.Env, "KEYTURN_URL="+url), strings.Fields(line[1])...).Want(0)
	}
	wantValue(t, string(diskRead(t, filepath.Join(dir, "opened", "main.go"))), code)
	servertest.API{T: t, URL: url}.Call("GET", "/console", "", nil).Want(200)
}
