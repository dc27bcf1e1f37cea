//go:build compat

// Package compat holds today's tree to the two promises in CONTRIBUTING.md, by
// comparing it with the released commit. It sees both only as a user does, so
// it imports only keyturn's test kit. Run it with
//
//	go test -tags compat -count=1 ./test/compat
//
// It needs the git history, tar, etcd, node and npm, and fails without them.
package compat

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/must"
)

const (
	module     = "github.com/keyturn/keyturn"
	commitFile = "testdata/released-commit"
)

// A tree is one version of keyturn's source, with the command that it builds.
type tree struct {
	dir, binary string
}

// trees returns the released tree and today's. It builds them on the first call.
func trees(t *testing.T) (released, today tree) {
	t.Helper()
	built, err := buildTrees()
	if err != nil {
		t.Fatal(err)
	}
	return built[0], built[1]
}

var binaries string

func TestMain(m *testing.M) {
	var err error
	if binaries, err = os.MkdirTemp("", "keyturn-compat"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(binaries)
	m.Run()
}

var buildTrees = sync.OnceValues(func() (built [2]tree, err error) {
	root, err := filepath.Abs(filepath.Join("..", ".."))
	if err != nil {
		return built, err
	}
	released, err := releasedSource(root)
	if err != nil {
		return built, err
	}
	built[0] = tree{released, filepath.Join(binaries, "released", "keyturn")}
	built[1] = tree{root, filepath.Join(binaries, "today", "keyturn")}
	for _, tree := range built {
		_, err := output(tree.dir, "go", "build", "-buildvcs=false", "-o", tree.binary, "./cmd/keyturn")
		if err != nil {
			return built, err
		}
	}
	return built, nil
})

// releasedSource returns a folder that holds the released commit. The folder
// is kept between runs, because Go's build cache knows a package by its path.
func releasedSource(repository string) (string, error) {
	text, err := os.ReadFile(commitFile)
	if err != nil {
		return "", err
	}
	commit := strings.TrimSpace(string(text))
	if _, err := output(repository, "git", "cat-file", "-e", commit+"^{commit}"); err != nil {
		return "", fmt.Errorf("this clone lacks the commit in %s (try git fetch --unshallow): %w", commitFile, err)
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(cache, "keyturn-ci", "released-"+commit)
	if _, err := os.Stat(dir); err == nil {
		return dir, nil
	}
	if err := os.MkdirAll(filepath.Dir(dir), 0o755); err != nil {
		return "", err
	}
	partial, err := os.MkdirTemp(filepath.Dir(dir), "partial")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(partial)
	archive := filepath.Join(binaries, "released.tar")
	if _, err := output(repository, "git", "archive", "-o", archive, commit); err != nil {
		return "", err
	}
	if _, err := output(partial, "tar", "-xf", archive); err != nil {
		return "", err
	}
	// The folder exists if another run has just made it.
	if err := os.Rename(partial, dir); err != nil && !errors.Is(err, os.ErrExist) {
		return "", err
	}
	return dir, nil
}

// output runs a program in dir and returns its standard output.
func output(dir, program string, args ...string) (string, error) {
	cmd := exec.Command(program, args...)
	var stderr bytes.Buffer
	cmd.Dir, cmd.Stderr = dir, &stderr
	stdout, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("in %s, %s: %w\n%s%s", dir, cmd, err, stdout, &stderr)
	}
	return string(stdout), nil
}

// run is [output] for a program that must succeed.
func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	stdout, err := output(dir, program, args...)
	must.Succeed(t, err)
	return stdout
}

// copyInto copies a file into dir, under the name that it has.
func copyInto(t *testing.T, dir, file string) {
	t.Helper()
	content, err := os.ReadFile(file)
	must.Succeed(t, err)
	must.Succeed(t, os.WriteFile(filepath.Join(dir, filepath.Base(file)), content, 0o644))
}
