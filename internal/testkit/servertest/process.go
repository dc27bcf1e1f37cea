package servertest

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testkit/must"
)

var listening = regexp.MustCompile(`listening.*?\burl\W+(https?://[^\s"]+)`)

// Options describe a server to start. All are optional.
type Options struct {
	// Args follow "keyturn serve".
	Args []string
	Env  []string
	// Dir is the server's home and working folder.
	Dir string
	// Program is another build of keyturn, to run in place of [Binary].
	Program string
}

// A Process is "keyturn serve" on a free loopback port. Unless Args say
// otherwise its store is in Data and its root key in RootKey.
type Process struct {
	API
	Options
	Data, RootKey string

	log     logBuffer
	running *running
}

// Start starts the built binary, waits until it listens, and kills it when the test ends.
func Start(t testing.TB, options Options) *Process {
	t.Helper()
	if options.Dir == "" {
		options.Dir = t.TempDir()
	}
	p := &Process{
		API: API{T: t}, Options: options,
		Data: filepath.Join(options.Dir, "data"), RootKey: filepath.Join(options.Dir, "root.key"),
	}
	t.Cleanup(func() {
		if p.Kill(); t.Failed() {
			log := p.Log()
			t.Logf("the server's log:\n%s", log[max(0, len(log)-4000):])
		}
	})
	p.Restart()
	return p
}

// Restart starts the server again, on a new port, killing it first if it is running.
func (p *Process) Restart() {
	p.T.Helper()
	must.Succeed(p.T, p.TryRestart())
}

// TryRestart is [Process.Restart] for a server that may refuse to start. The error has its log.
func (p *Process) TryRestart() (err error) {
	p.Kill()
	cmd := exec.Command(cmp.Or(p.Program, Binary), append([]string{"serve"}, p.Args...)...)
	cmd.Dir = p.Dir
	cmd.Env = append(Environment(p.Dir), "KEYTURN_LISTEN=127.0.0.1:0", "KEYTURN_ADMIN_TOKEN="+OperatorToken,
		"KEYTURN_DATA="+p.Data, "KEYTURN_ROOT_KEY_FILE="+p.RootKey)
	cmd.Env = append(cmd.Env, p.Env...)
	p.running, p.URL, err = launch(cmd, &p.log)
	return err
}

// Kill is kill -9.
func (p *Process) Kill() { _ = p.running.end(syscall.SIGKILL) }

// Stop shuts the server down gracefully, which must succeed.
func (p *Process) Stop() {
	p.T.Helper()
	if err := p.running.end(syscall.SIGTERM); err != nil {
		p.T.Fatalf("stopping the server: %v", err)
	}
}

// OS returns the running process, for its id or to signal it.
func (p *Process) OS() *os.Process { return p.running.cmd.Process }

// Log returns all that the server has printed, over all its runs.
func (p *Process) Log() string { return p.log.String() }

// Run runs a command against this server, in its folder, with the given token.
func (p *Process) Run(token string, args ...string) Result {
	p.T.Helper()
	return Run(p.T, p.Dir, []string{"KEYTURN_URL=" + p.URL, "KEYTURN_TOKEN=" + token}, args...)
}

// Launch starts a command that becomes "keyturn serve", and returns its URL and
// a function that ends it with a signal and returns its log.
func Launch(cmd *exec.Cmd) (url string, end func(os.Signal) string, err error) {
	log := new(logBuffer)
	server, url, err := launch(cmd, log)
	return url, func(signal os.Signal) string { _ = server.end(signal); return log.String() }, err
}

type running struct {
	cmd    *exec.Cmd
	exited chan struct{}
	err    error
}

func launch(cmd *exec.Cmd, log *logBuffer) (*running, string, error) {
	earlier := len(log.String())
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		return nil, "", err
	}
	r := &running{cmd: cmd, exited: make(chan struct{})}
	go func() {
		r.err = cmd.Wait()
		close(r.exited)
	}()
	timeout := time.After(commandTimeout)
	for {
		if match := listening.FindStringSubmatch(log.String()[earlier:]); match != nil {
			return r, match[1], nil
		}
		select {
		case <-r.exited:
			return nil, "", fmt.Errorf("the server ended (%w): %s", r.err, strings.TrimSpace(log.String()[earlier:]))
		case <-timeout:
			return r, "", errors.New("the server did not start listening")
		case <-time.After(5 * time.Millisecond):
		}
	}
}

func (r *running) end(signal os.Signal) error {
	if r == nil {
		return nil
	}
	_ = r.cmd.Process.Signal(signal)
	defer time.AfterFunc(time.Minute, func() { _ = r.cmd.Process.Kill() }).Stop()
	<-r.exited
	return r.err
}

type logBuffer struct {
	mu   sync.Mutex
	data bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.data.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.data.String()
}
