package etcdtest

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"go.etcd.io/etcd/server/v3/embed"

	"github.com/keyturn/keyturn/internal/testkit/must"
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

func (m *Member) runChild(path string) (stop func()) {
	child := exec.Command(m.program, "--config-file", path)
	child.Env = append(os.Environ(), childVariable+"="+path)
	must.Get(child.StdinPipe())
	output := must.Get(child.StderrPipe())
	log := must.Get(os.OpenFile(filepath.Join(m.dir, "etcd.log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600))
	must.Succeed(m.t, child.Start())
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

// learnPorts reads etcd's log to its end, and points the links at the ports that it names.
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
