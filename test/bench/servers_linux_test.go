package bench

import (
	"crypto/ed25519"
	"encoding/base64"
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/labstack/echo/v4"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/idptest"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/client"
)

const (
	usualKeys    = 100_000
	mostKeys     = 10_000_000
	users        = 1000
	floorAnswer  = "KEYTURN_BENCH_FLOOR"
	keysPerBook  = 1000
	operator     = servertest.OperatorToken
	bearerHeader = "Authorization: Bearer "
)

var (
	someKey = base64.StdEncoding.EncodeToString(make([]byte, escrow.KeySize))
	someDID = bridge.DID(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)).Public().(ed25519.PublicKey))
)

func TestMain(m *testing.M) {
	if answer := os.Getenv(floorAnswer); answer != "" {
		fmt.Println(serveFloor([]byte(answer)))
		os.Exit(1)
	}
	if flag.Parse(); flag.Lookup("test.bench").Value.String() == "" {
		os.Exit(m.Run())
	}
	servertest.Main(m)
}

func serveFloor(answer []byte) error {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	e := echo.New()
	e.POST("/rcp/key/:id", func(c echo.Context) error { return c.JSONBlob(http.StatusOK, answer) })
	fmt.Printf("listening url=http://%s\n", l.Addr())
	return http.Serve(l, e)
}

// floor answers like's requests with a constant of the size of its answers.
func floor(b *testing.B, like *contender, answer string) *contender {
	cmd := exec.Command(os.Args[0])
	cmd.Env = append(os.Environ(), floorAnswer+"="+answer)
	url, end, err := servertest.Launch(cmd)
	must.Succeed(b, err)
	b.Cleanup(func() { end(os.Kill) })
	return &contender{name: "floor: bare Echo handler", url: url, pid: cmd.Process.Pid, request: like.request}
}

func pick(random *rand.Rand, from []string) string { return from[random.IntN(len(from))] }

// A site is an identity provider and the RS256 tokens of its users.
type site struct {
	provider *idptest.Provider
	headers  []string
}

func newSite(b *testing.B) *site {
	s := &site{provider: idptest.New(b)}
	key := s.provider.AddKey("RS256")
	for i := range users {
		s.headers = append(s.headers, bearerHeader+key.Token(fmt.Sprint("user", i), nil))
	}
	return s
}

// A node is keyturn with its defaults: audit and metrics on, and the disk store unless its options say otherwise.
type node struct {
	*servertest.Process
	site *site
	keys int
}

// start starts a node with the usual number of keys.
func (s *site) start(b *testing.B, put client.PutOptions, args ...string) *node {
	return s.startWith(b, usualKeys, put, servertest.Options{Args: args})
}

func (s *site) startWith(b *testing.B, keys int, put client.PutOptions, options servertest.Options) *node {
	options.Args = append(options.Args, "--oidc-issuer", s.provider.URL, "--jwt-audience", idptest.Audience)
	n := &node{Process: servertest.Start(b, options), site: s, keys: keys}
	named := make([]escrow.NamedKey, usualKeys)
	for first := 0; first < keys; first += len(named) {
		named = named[:min(len(named), keys-first)]
		for i := range named {
			named[i] = escrow.NamedKey{ID: keyID(first + i), Key: escrow.NewKey()}
		}
		must.Succeed(b, n.Client(operator).Put(b.Context(), named, put))
	}
	return n
}

// Ids are joined from their two parts, so that the load generator does the same work for any number of keys.
var books, paths = func() (books, paths []string) {
	for i := range mostKeys / keysPerBook {
		books = append(books, fmt.Sprintf("book%04d", i))
	}
	for i := range keysPerBook {
		paths = append(paths, escrow.KeyID("", fmt.Sprintf("data/part-%03d.bin", i)))
	}
	return books, paths
}()

func keyID(i int) string { return books[i/keysPerBook] + paths[i%keysPerBook] }

func (n *node) releases(name, body string) *contender {
	return &contender{name: name, url: n.URL, pid: n.OS().Pid, request: func(out []byte, random *rand.Rand) []byte {
		return appendRequest(out, "POST", "/rcp/key/", keyID(random.IntN(n.keys)), pick(random, n.site.headers), body)
	}}
}

// puts overwrites random keys, so that the store keeps its size from round to round.
func (n *node) puts(name string) *contender {
	header := bearerHeader + n.Token("writer", "engine", "")
	return &contender{name: name, url: n.URL, pid: n.OS().Pid, request: func(out []byte, random *rand.Rand) []byte {
		return appendRequest(out, "PUT", "/rcp/key/", keyID(random.IntN(n.keys)), header, freshKeyBody(random))
	}}
}

func freshKeyBody(random *rand.Rand) string {
	return fmt.Sprintf(`{"key":"%016x%s"}`, random.Uint64(), someKey[16:])
}

func (n *node) answer() string {
	return n.Call("POST", "/rcp/key/"+keyID(0), strings.TrimPrefix(n.site.headers[0], bearerHeader), nil).Want(200).Body
}
