//go:build compat

package compat

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

// TestTour runs the released command against today's server, and then holds
// today's command to the same results and exit statuses.
func TestTour(t *testing.T) {
	t.Parallel()
	for _, command := range []string{"released", "today"} {
		t.Run(command, func(t *testing.T) {
			t.Parallel()
			runScript(t, "tour.txtar", map[string]string{"COMMAND": command})
		})
	}
}

// TestStoredData has today's binary open what the released one stored.
func TestStoredData(t *testing.T) {
	t.Parallel()
	for _, store := range []string{"disk", "etcd", "backup"} {
		t.Run(store, func(t *testing.T) {
			t.Parallel()
			variables := map[string]string{"STORE": store}
			if store == "etcd" {
				variables["KEYTURN_ETCD"], variables["KEYTURN_ETCD_PREFIX"] = startEtcd(t), "/compat/"
			}
			runScript(t, "stored.txtar", variables)
		})
	}
}

// runScript runs a script of testdata as a user with an empty home. The
// condition [NAME] holds if $STORE is NAME. Beside testscript's own commands there are:
//
//	serve TREE FLAG...   start the "released" server or that of "today", and set $KEYTURN_URL
//	halt                 shut it down
//	keyturn ARG...       run the command of the tree that $COMMAND names, which must succeed
//	exit N ARG...        run that command, which must end with the status N
//	keep NAME            set $NAME to the last standard output, trimmed
func runScript(t *testing.T, file string, variables map[string]string) {
	released, today := trees(t)
	s := &script{trees: map[string]tree{"released": released, "today": today}}
	testscript.Run(t, testscript.Params{
		Files: []string{filepath.Join("testdata", file)},
		Setup: func(env *testscript.Env) error {
			home := filepath.Join(env.WorkDir, ".home")
			env.Setenv("HOME", home)
			// Until the script serves, commands reach no server that a developer has running.
			env.Setenv("KEYTURN_URL", "http://127.0.0.1:0")
			for name, value := range variables {
				env.Setenv(name, value)
			}
			s.serverEnv = env.Vars
			env.Defer(func() {
				if s.server != nil {
					s.server.kill()
				}
			})
			return os.Mkdir(home, 0o700)
		},
		Condition: func(name string) (bool, error) {
			if name != "disk" && name != "etcd" && name != "backup" {
				return false, errors.New("there is no such store")
			}
			return variables["STORE"] == name, nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"serve":   scriptCommand(s.serve),
			"halt":    scriptCommand(s.halt),
			"keyturn": scriptCommand(s.keyturn),
			"exit":    scriptCommand(s.exit),
			"keep":    scriptCommand(keep),
		},
	})
}

func scriptCommand(do func(*testscript.TestScript, []string)) func(*testscript.TestScript, bool, []string) {
	return func(ts *testscript.TestScript, negated bool, args []string) {
		if negated {
			ts.Fatalf("this command cannot be negated")
		}
		do(ts, args)
	}
}

type script struct {
	trees     map[string]tree
	serverEnv []string
	server    *process
}

func (s *script) serve(ts *testscript.TestScript, args []string) {
	if s.server != nil {
		ts.Fatalf("a server is running already")
	}
	server, url, err := serve(s.trees[args[0]], ts.MkAbs("."), s.serverEnv, args[1:]...)
	ts.Check(err)
	s.server = server
	ts.Setenv("KEYTURN_URL", url)
}

func (s *script) halt(ts *testscript.TestScript, _ []string) {
	ts.Check(s.server.stop())
	s.server = nil
}

func (s *script) keyturn(ts *testscript.TestScript, args []string) {
	ts.Check(ts.Exec(s.trees[ts.Getenv("COMMAND")].binary, args...))
}

func (s *script) exit(ts *testscript.TestScript, args []string) {
	want, err := strconv.Atoi(args[0])
	ts.Check(err)
	err = ts.Exec(s.trees[ts.Getenv("COMMAND")].binary, args[1:]...)
	if exited, ok := errors.AsType[*exec.ExitError](err); !ok || exited.ExitCode() != want {
		ts.Fatalf("keyturn ended with %v, want the status %d", err, want)
	}
}

func keep(ts *testscript.TestScript, args []string) {
	ts.Setenv(args[0], strings.TrimSpace(ts.ReadFile("stdout")))
}
