package etcdtest

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"go.etcd.io/etcd/client/pkg/v3/fileutil"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/embed"
)

// childVariable turns any binary that imports this package into an etcd.
const childVariable = "ETCDTEST_CONFIG"

func init() {
	path := os.Getenv(childVariable)
	if path == "" {
		return
	}
	go func() { // standard input ends when the parent does, however it dies
		_, _ = io.Copy(io.Discard, os.Stdin)
		os.Exit(0)
	}()
	config, err := embed.ConfigFromFile(path)
	if err == nil {
		var server *embed.Etcd
		if server, err = embed.StartEtcd(config); err == nil {
			err = <-server.Err()
		}
	}
	fmt.Fprintln(os.Stderr, err)
	os.Exit(1)
}

func (m *Member) runHere(path string) (stop func()) {
	config, err := embed.ConfigFromFile(path)
	m.check(err)
	server, err := embed.StartEtcd(config)
	m.check(err)
	m.PointAt(server.Clients[0].Addr().String())
	return func() {
		server.Server.HardStop() // or Close waits for open watches
		server.Close()
		for deadline := time.Now().Add(patience); m.walIsLocked(); time.Sleep(10 * time.Millisecond) {
			if time.Now().After(deadline) {
				m.t.Fatal("etcd has stopped, but its write-ahead log is still locked")
			}
		}
	}
}

// walIsLocked reports whether a restart would end the whole test binary. A child
// that another test is starting shares this process's locks until it has exec'd.
func (m *Member) walIsLocked() bool {
	syscall.ForkLock.RLock() // or the next child would share the locks taken here
	defer syscall.ForkLock.RUnlock()
	dir := filepath.Join(m.DataDir(), "member", "wal")
	files, _ := os.ReadDir(dir) // without the folder, nothing is locked
	for _, file := range files {
		lock, err := fileutil.TryLockFile(filepath.Join(dir, file.Name()), os.O_WRONLY, 0)
		if err == nil {
			_ = lock.Close()
		} else if errors.Is(err, fileutil.ErrLocked) {
			return true
		}
	}
	return false
}

func (m *Member) runChild(path string) (stop func()) {
	child := exec.Command(m.program, "--config-file", path)
	child.Env = append(os.Environ(), childVariable+"="+path)
	_, err := child.StdinPipe()
	m.check(err)
	output, err := child.StderrPipe()
	m.check(err)
	log, err := os.OpenFile(m.logPath(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	m.check(err)
	m.check(child.Start())
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer log.Close()
		m.learnPorts(io.TeeReader(output, log))
	}()
	return func() {
		_ = child.Process.Kill()
		<-done
		_ = child.Wait()
	}
}

// learnPorts points the links at the ports that etcd's log names, to its end.
func (m *Member) learnPorts(log io.Reader) {
	for lines := bufio.NewScanner(log); lines.Scan(); {
		var line struct{ Msg, Address string }
		if json.Unmarshal(lines.Bytes(), &line) != nil {
			continue
		}
		if strings.HasPrefix(line.Msg, "serving client traffic") {
			m.PointAt(line.Address)
		} else if line.Msg == "serving peer traffic" {
			m.peer.PointAt(line.Address)
		}
	}
	_, _ = io.Copy(io.Discard, log)
}

func (m *Member) logPath() string { return filepath.Join(m.dir, "etcd.log") }

func (m *Member) logTail() []byte {
	log, _ := os.ReadFile(m.logPath()) // a member in this process has none
	return log[max(0, len(log)-4096):]
}

// serves reports whether a linearizable read gets an answer, if only a refusal.
func serves(ctx context.Context, client *clientv3.Client) bool {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	_, err := client.Get(ctx, "any")
	return err == nil || errors.Is(err, rpctypes.ErrUserEmpty) || errors.Is(err, rpctypes.ErrPermissionDenied)
}
