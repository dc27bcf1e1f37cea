//go:build compat

package compat

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"syscall"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testkit/must"
)

// patience bounds how long a server may take to start or to stop.
const patience = time.Minute

// A process is a server that a test has started.
type process struct {
	cmd     *exec.Cmd
	logFile string
	exited  chan struct{}
	err     error
}

// start starts cmd with its output in logFile, and waits until ready reports true.
func start(cmd *exec.Cmd, logFile string, ready func(*process) bool) (*process, error) {
	log, err := os.Create(logFile)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &process{cmd: cmd, logFile: logFile, exited: make(chan struct{})}
	go func() {
		p.err = cmd.Wait()
		close(p.exited)
	}()
	timeout := time.After(patience)
	for !ready(p) {
		select {
		case <-p.exited:
			return nil, fmt.Errorf("%s ended with %s:\n%s", cmd, cmd.ProcessState, p.log())
		case <-timeout:
			p.kill()
			return nil, fmt.Errorf("%s did not become ready:\n%s", cmd, p.log())
		case <-time.After(10 * time.Millisecond):
		}
	}
	return p, nil
}

func (p *process) log() string {
	log, err := os.ReadFile(p.logFile)
	if err != nil {
		return err.Error()
	}
	return string(log)
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill()
	<-p.exited
}

// stop shuts the process down. It fails if the process had died, or does not end cleanly.
func (p *process) stop() error {
	defer time.AfterFunc(patience, p.kill).Stop()
	signalErr := p.cmd.Process.Signal(syscall.SIGTERM)
	<-p.exited
	if err := errors.Join(signalErr, p.err); err != nil {
		return fmt.Errorf("stopping %s: %w\n%s", p.cmd, err, p.log())
	}
	return nil
}

var listening = regexp.MustCompile(`listening.*?\burl\W+(http://[^\s"]+)[\s"]`)

// serve starts a tree's server on a free loopback port, and returns its URL once it is ready.
func serve(tree tree, dir string, env []string, flags ...string) (p *process, url string, err error) {
	cmd := exec.Command(tree.binary, append([]string{"serve", "--listen", "127.0.0.1:0"}, flags...)...)
	cmd.Dir, cmd.Env = dir, env
	p, err = start(cmd, filepath.Join(dir, "serve.log"), func(p *process) bool {
		match := listening.FindStringSubmatch(p.log())
		if match == nil {
			return false
		}
		url = match[1]
		return answers(url + "/ready")
	})
	return p, url, err
}

// serveAllLanes returns the URL of a server that has every route.
func serveAllLanes(t *testing.T, tree tree) string {
	t.Helper()
	dir := t.TempDir()
	run(t, dir, tree.binary, "dca", "keygen")
	server, url, err := serve(tree, dir, []string{"HOME=" + dir}, "--quic-listen", "127.0.0.1:0",
		"--dca-key", "k1=dca-keys/issuer.pem", "--dca-trust", "news.example=dca-keys/publisher.pub.pem")
	must.Succeed(t, err)
	t.Cleanup(server.kill)
	return url
}

// startEtcd returns the URL of a new etcd with one member.
func startEtcd(t *testing.T) string {
	t.Helper()
	url, _ := startRestartableEtcd(t)
	return url
}

func startRestartableEtcd(t *testing.T) (url string, restart func()) {
	t.Helper()
	dir, client, peer := t.TempDir(), freeURL(t), freeURL(t)
	launch := func() *process {
		cmd := exec.Command("etcd", "--name", "only", "--data-dir", filepath.Join(dir, "data"),
			"--listen-client-urls", client, "--advertise-client-urls", client,
			"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "only="+peer)
		// An ETCD_ variable of the developer's could join it to a real cluster.
		cmd.Env = []string{}
		etcd, err := start(cmd, filepath.Join(dir, "log"), func(*process) bool { return answers(client + "/health") })
		must.Succeed(t, err)
		t.Cleanup(etcd.kill)
		return etcd
	}
	etcd := launch()
	return client, func() {
		etcd.kill()
		etcd = launch()
	}
}

func freeURL(t *testing.T) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must.Succeed(t, err)
	defer listener.Close()
	return "http://" + listener.Addr().String()
}

func fetch(url string) (string, error) {
	answer, err := (&http.Client{Timeout: patience}).Get(url)
	if err != nil {
		return "", err
	}
	defer answer.Body.Close()
	if answer.StatusCode != http.StatusOK {
		return "", fmt.Errorf("GET %s: %s", url, answer.Status)
	}
	body, err := io.ReadAll(answer.Body)
	return string(body), err
}

func answers(url string) bool {
	_, err := fetch(url)
	return err == nil
}

func get(t *testing.T, url string) string {
	t.Helper()
	body, err := fetch(url)
	must.Succeed(t, err)
	return body
}
