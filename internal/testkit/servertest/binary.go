package servertest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
	"time"
)

const commandTimeout = 3 * time.Minute

// Binary is the path of the keyturn that [Main] built.
var Binary string

// Main builds keyturn, runs the tests and exits. Call it from TestMain.
func Main(m *testing.M) {
	dir, err := os.MkdirTemp("", "keyturn-test-")
	if err == nil {
		err = build(dir)
	}
	status := 1
	if err == nil {
		status = m.Run()
	} else {
		fmt.Fprintln(os.Stderr, err)
	}
	_ = os.RemoveAll(dir)
	os.Exit(status)
}

// build builds keyturn into dir, and sets [Binary].
func build(dir string) error {
	const command = "github.com/keyturn/keyturn/cmd/keyturn"
	cmd := exec.Command("go", "build", "-ldflags=-s -w", "-o", dir+string(filepath.Separator), command)
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("building keyturn: %w\n%s", err, output)
	}
	var err error
	Binary, err = exec.LookPath(filepath.Join(dir, "keyturn"))
	return err
}

// Environment returns this process's environment as a new user with that home
// would have it, with keyturn on PATH.
func Environment(home string) []string {
	inherited := slices.DeleteFunc(os.Environ(), regexp.MustCompile(`^(KEYTURN|XDG|VAULT|BAO)_`).MatchString)
	return append(inherited, "HOME="+home,
		"AppData="+filepath.Join(home, "roaming"), "LocalAppData="+filepath.Join(home, "local"),
		"PATH="+filepath.Dir(Binary)+string(filepath.ListSeparator)+os.Getenv("PATH"))
}

// A Result is how a command ended.
type Result struct {
	t              testing.TB
	Stdout, Stderr string
	Status         int
}

// Run runs keyturn in dir, which is also its home, with env added to [Environment].
func Run(t testing.TB, dir string, env []string, args ...string) Result {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), commandTimeout)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, Binary, args...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = dir, append(Environment(dir), env...), &stdout, &stderr
	if err := cmd.Run(); err != nil {
		if _, exited := errors.AsType[*exec.ExitError](err); !exited {
			t.Fatal(err)
		}
	}
	return Result{t, stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// Want fails the test unless the exit status is as given.
func (r Result) Want(status int) Result {
	r.t.Helper()
	if r.Status != status {
		r.t.Fatalf("exit status %d, want %d\nstdout: %s\nstderr: %s", r.Status, status, r.Stdout, r.Stderr)
	}
	return r
}
