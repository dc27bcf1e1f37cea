package player

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/internal/fetch/loopback"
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
// at serverURL. It sends no token and follows no redirect.
func Discover(ctx context.Context, client *http.Client, serverURL string) (Endpoint, error) {
	base, err := url.Parse(serverURL)
	if err != nil || base.Host == "" || (base.Scheme != "http" && base.Scheme != "https") {
		return Endpoint{}, errors.New("the server's URL must begin with http:// or https://")
	}
	host := base.Hostname()
	if base.Scheme != "https" && !loopback.Is(host) {
		return Endpoint{}, ErrInsecureDiscovery
	}
	var document struct {
		Transports struct {
			QUIC *api.QUICTransport `json:"quic"`
		} `json:"transports"`
	}
	if err := getJSON(ctx, *client, base.JoinPath(".well-known", "workbooks-runtime"), &document); err != nil {
		return Endpoint{}, err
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
	if listens, port, err := net.SplitHostPort(endpoint.Address); err == nil && (listens == "" || net.ParseIP(listens).IsUnspecified()) {
		endpoint.Address = net.JoinHostPort(host, port)
	}
	return endpoint, checkAddress(endpoint.Address)
}

func getJSON(ctx context.Context, client http.Client, from *url.URL, into any) error {
	client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, from.String(), nil)
	if err != nil {
		return err
	}
	response, err := client.Do(request)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	defer response.Body.Close()
	switch status := response.StatusCode; {
	case status >= http.StatusInternalServerError, status == http.StatusTooManyRequests:
		return fmt.Errorf("%w: %s answered %d", ErrUnavailable, from.Redacted(), status)
	case status != http.StatusOK:
		return fmt.Errorf("%s answered %d, not with a handshake document", from.Redacted(), status)
	}
	if json.NewDecoder(io.LimitReader(response.Body, maxDocument)).Decode(into) != nil {
		return fmt.Errorf("%s is not a handshake document", from.Redacted())
	}
	return nil
}

func checkAddress(address string) error {
	host, port, err := net.SplitHostPort(address)
	if number, _ := strconv.Atoi(port); err != nil || host == "" || number < 1 || number > 65535 {
		return fmt.Errorf("the QUIC address %q is not HOST:PORT", address)
	}
	return nil
}
