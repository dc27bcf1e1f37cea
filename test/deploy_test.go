package test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/need"
)

// The service reads its files through its group, so the documented steps must open each to that and to nobody else.
func TestTheDeploymentStepsLetTheServiceReadItsKeys(t *testing.T) {
	t.Parallel()
	need.Unix(t, "file modes")
	need.Program(t, "openssl")
	page := diskRead(t, "../docs/reference/operations.md")
	steps := regexp.MustCompile("(?s)\nuseradd [^\n]*\n(.*?)```").FindSubmatch(page)
	if steps == nil {
		t.Fatal("the steps are not in docs/reference/operations.md")
	}
	dir := t.TempDir()
	must.Succeed(t, os.Chmod(dir, 0o700))
	must.Succeed(t, os.WriteFile(filepath.Join(dir, "key.pem"), nil, 0o600))
	here := strings.NewReplacer("/etc/keyturn", ".", " keyturn ", fmt.Sprintf(" %d ", os.Getgid()))
	shell := exec.Command(need.Program(t, "sh"), "-ec", here.Replace(string(steps[1])))
	shell.Dir = dir
	if output, err := shell.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	for name, want := range map[string]os.FileMode{".": 0o750, "key.pem": 0o640, "root.key": 0o640} {
		if got := must.Get(os.Stat(filepath.Join(dir, name))).Mode().Perm(); got != want {
			t.Errorf("%s has mode %o, want %o", name, got, want)
		}
	}
}
