package cluster_test

import (
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/etcdtest"
	"github.com/keyturn/keyturn/internal/testkit/need"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

// TestTheGuidesFirstCommands runs them as they stand, but on free ports.
func TestTheGuidesFirstCommands(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the commands name Linux's folders")
	}
	need.Program(t, "bash")
	t.Parallel()
	page, err := os.ReadFile("../../docs/reference/cluster.md")
	if err != nil {
		t.Fatal(err)
	}
	block := regexp.MustCompile("(?s)## Try it.*?```text\netcd .*?\n(.*?)```").FindStringSubmatch(string(page))[1]
	block = strings.NewReplacer("http://127.0.0.1:2379", etcdtest.Start(t).URL(), " --listen 127.0.0.1:7412", "").
		Replace(block)
	home, nodes := t.TempDir(), []string{}
	bash := func(line string) *exec.Cmd {
		cmd := exec.Command("bash", "-c", line)
		cmd.Dir, cmd.Env = home, append(servertest.Environment(home), "KEYTURN_LISTEN=127.0.0.1:0")
		return cmd
	}
	for line := range strings.Lines(block) {
		if serve, background := strings.CutSuffix(line, " &\n"); background {
			url, end, err := servertest.Launch(bash("exec " + serve))
			t.Cleanup(func() { end(os.Kill) })
			if err != nil {
				t.Fatal(err)
			}
			node := servertest.API{T: t, URL: url}
			servertest.Eventually(t, "a node", func() bool {
				return node.Call("GET", "/ready", "", nil).Status == http.StatusOK
			})
			nodes = append(nodes, url)
			continue
		}
		want := 0
		if strings.Contains(line, "# exit 4") {
			want = 4
		}
		cmd := bash("export KEYTURN_URL=" + nodes[0] + "\n" +
			strings.ReplaceAll(line, "http://127.0.0.1:7412", nodes[1]))
		if output, _ := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() != want {
			t.Fatalf("%s ended with %d: %s", line, cmd.ProcessState.ExitCode(), output)
		}
	}
}
