// Package nostrtest signs events with the real nostr-tools, and serves them from relays on loopback.
//
//	tools := nostrtest.Start(t)
//	relay, post := tools.Relay(), tools.Author("alice").Post("first", 1700000000)
//	relay.Publish(post)
package nostrtest

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"sync"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/need"
)

// Tools is a Node.js process that runs nostr-tools until its test ends.
type Tools struct {
	t      testing.TB
	mu     sync.Mutex
	input  io.WriteCloser
	output *json.Decoder
}

// Start skips the test unless nostr-tools is installed in testdata, as .ci/run does.
func Start(t testing.TB) *Tools {
	t.Helper()
	_, source, _, _ := runtime.Caller(0)
	dir := filepath.Join(filepath.Dir(source), "testdata")
	need.NodeModules(t, dir)
	node := exec.Command(need.Program(t, "node"), filepath.Join(dir, "tools.js"))
	node.Stderr = os.Stderr
	tools := &Tools{t: t, input: must.Get(node.StdinPipe()), output: json.NewDecoder(must.Get(node.StdoutPipe()))}
	must.Succeed(t, node.Start())
	t.Cleanup(func() { _, _ = tools.input.Close(), node.Wait() })
	return tools
}

func (tools *Tools) call(answer any, request ...any) error {
	tools.mu.Lock()
	defer tools.mu.Unlock()
	if err := json.NewEncoder(tools.input).Encode(request); err != nil {
		return err
	}
	return tools.output.Decode(answer)
}

// An Author has a key that follows from its name.
type Author struct {
	Npub, Nsec string
	name       string
	tools      *Tools
}

// Author returns the author of that name.
func (tools *Tools) Author(name string) Author {
	author := Author{name: name, tools: tools}
	must.Succeed(tools.t, tools.call(&author, "author", name))
	return author
}

// An Event is one signed version.
type Event struct {
	JSON, Naddr string
	CreatedAt   int64
}

// Sign signs the JSON of an event's kind, created_at, tags and content. The hints go into its naddr.
func (a Author) Sign(template string, hints ...string) (e Event) {
	must.Succeed(a.tools.t, a.tools.call(&e, "sign", a.name, template, hints))
	return e
}

// Post signs an article with that d tag.
func (a Author) Post(d string, createdAt int64, hints ...string) Event {
	const template = `{"kind":30023,"created_at":%d,"tags":[["d",%q]],"content":"words"}`
	return a.Sign(fmt.Sprintf(template, createdAt, d), hints...)
}
