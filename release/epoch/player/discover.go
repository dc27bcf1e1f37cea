package player

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strconv"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/internal/fetch"
	"github.com/keyturn/keyturn/release/api"
)

const maxDocument = 1 << 20

var (
	// ErrNotOffered means that a server does not have cdn/keys/v1 turned on.
	ErrNotOffered = errors.New("the server does not offer cdn/keys/v1")
	// ErrInsecureDiscovery means that a node id would have come over plain HTTP
	// from another machine, where anyone on the path could swap it.
	ErrInsecureDiscovery = errors.New("a node id is learned only over HTTPS or on loopback")
)

// An Endpoint is where a server speaks cdn/keys/v1, and who it is.
type Endpoint struct {
	// Address is a UDP host and port.
	Address string
	// NodeID is the only key that the server is accepted with.
	NodeID ed25519.PublicKey
}

// Discover reads the endpoint from the handshake document of the keyturn server
// at serverURL. It sends no token and follows no redirect. It does without package
// release/client, which takes neither an [http.Client] nor a URL with a password.
func Discover(ctx context.Context, client *http.Client, serverURL string) (Endpoint, error) {
	fetcher := fetch.Client{Allow: fetch.UserInfo | fetch.PortOnly, MaxSize: maxDocument, Timeout: answerTimeout}
	base, err := fetch.ParseURL(serverURL, fetcher.Allow)
	if errors.Is(err, fetch.ErrPlainHTTP) {
		return Endpoint{}, ErrInsecureDiscovery
	} else if err != nil {
		return Endpoint{}, fmt.Errorf("the server's URL: %w", err)
	}
	fetcher.HTTP = *client
	data, err := fetcher.Get(ctx, base.JoinPath(".well-known", "workbooks-runtime").String())
	if failed, ok := errors.AsType[*fetch.Error](err); ok && failed.Unavailable() {
		return Endpoint{}, fmt.Errorf("%w: %w", ErrUnavailable, err)
	} else if err != nil {
		return Endpoint{}, fmt.Errorf("the handshake document: %w", err)
	}
	var document struct {
		Transports struct{ QUIC *api.QUICTransport }
	}
	if json.Unmarshal(data, &document) != nil {
		return Endpoint{}, fmt.Errorf("%s did not answer with a handshake document", fetch.Redact(serverURL))
	}
	offered := document.Transports.QUIC
	if offered == nil {
		return Endpoint{}, ErrNotOffered
	}
	if offered.NodeID == "" {
		return Endpoint{}, fmt.Errorf("%w: it has not yet read its node key from its store", ErrUnavailable)
	}
	endpoint := Endpoint{Address: offered.Address}
	if endpoint.NodeID, err = bridge.ParseDID(offered.NodeID); err != nil {
		return Endpoint{}, fmt.Errorf("the server's node id: %w", err)
	}
	// A server that listens on every address is at the host that we just reached.
	listens, port, err := net.SplitHostPort(endpoint.Address)
	if err == nil && (listens == "" || net.ParseIP(listens).IsUnspecified()) {
		endpoint.Address = net.JoinHostPort(base.Hostname(), port)
	}
	return endpoint, checkAddress(endpoint.Address)
}

func checkAddress(address string) error {
	host, port, err := net.SplitHostPort(address)
	if number, _ := strconv.Atoi(port); err != nil || host == "" || number < 1 || number > 65535 {
		return fmt.Errorf("the QUIC address %q is not HOST:PORT", address)
	}
	return nil
}
