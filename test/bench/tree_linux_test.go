package bench

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/need"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

// A treeJob is a shell command, and the seconds that it took in each round.
type treeJob struct {
	name, script            string
	wall, clientCPU, server []float64
}

func BenchmarkSourceTree(b *testing.B) {
	need.Program(b, "age")
	server := servertest.Start(b, servertest.Options{})
	goroot := strings.TrimSpace(string(must.Get(exec.Command("go", "env", "GOROOT").Output())))
	env := append(servertest.Environment(server.Dir), "KEYTURN_URL="+server.URL, "KEYTURN_TOKEN="+operator,
		"TREE="+filepath.Join(goroot, "src"))
	run := func(round int, script string) *os.ProcessState {
		cmd := exec.Command("bash", "-e", "-o", "pipefail", "-c", script)
		cmd.Dir, cmd.Env = server.Dir, append(env, fmt.Sprint("N=", round))
		if output, err := cmd.CombinedOutput(); err != nil {
			b.Fatalf("%s: %v\n%s", script, err, output)
		}
		return cmd.ProcessState
	}
	measure := func(round int, j *treeJob) {
		run(round, "sync -f .") // so that no job pays for what the one before it wrote
		started, serverCPU := time.Now(), cpuTime(server.OS().Pid)
		state := run(round, j.script)
		j.wall = append(j.wall, time.Since(started).Seconds())
		j.clientCPU = append(j.clientCPU, (state.UserTime() + state.SystemTime()).Seconds())
		j.server = append(j.server, (cpuTime(server.OS().Pid) - serverCPU).Seconds())
	}
	// keyturn syncs a bundle, so age's output is synced too. Neither syncs what it opens. Each round writes
	// under new names, because ext4 is slow to make files just after many were removed.
	pairs := [][2]*treeJob{{
		{name: "keyturn seal", script: `keyturn seal "$TREE" --id tree$N -o $N.wbundle`},
		{name: "tar c | age", script: `tar c -C "$TREE" . | age -e -i age.key -o $N.age; sync $N.age`},
	}, {
		{name: "keyturn open", script: `keyturn open $N.wbundle -o opened$N`},
		{name: "age -d | tar x", script: `mkdir untarred$N; age -d -i age.key $N.age | tar x -C untarred$N`},
	}}
	run(0, `age-keygen -o age.key; tar c -C "$TREE" . | wc -c`) // which also brings the tree into memory
	for round := range rounds {
		for _, pair := range pairs {
			measure(round, pair[round%2])
			measure(round, pair[1-round%2])
		}
		run(round, `diff -r "$TREE" opened$N`)
	}

	fmt.Printf("\n%-18s %8s %14s %14s %8s\n", "Go's source tree", "wall s", "client CPU s", "server CPU s", "ratio")
	for _, pair := range pairs {
		for _, j := range pair {
			var ratios []float64
			for round, wall := range j.wall {
				ratios = append(ratios, wall/pair[1].wall[round])
			}
			fmt.Printf("%-18s %8.3f %14.3f %14.2f %8.2f\n",
				j.name, median(j.wall), median(j.clientCPU), median(j.server), median(ratios))
		}
	}
}
