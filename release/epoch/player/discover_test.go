package player

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/keyturn/keyturn/bridge"
)

// A canned transport answers in memory, so that any host can be named.
type canned struct {
	status int
	body   string
}

func (c canned) RoundTrip(*http.Request) (*http.Response, error) {
	recorder := httptest.NewRecorder()
	recorder.Header().Set("Location", "http://other.example/")
	recorder.WriteHeader(c.status)
	_, _ = recorder.WriteString(c.body)
	return recorder.Result(), nil
}

func TestDiscover(t *testing.T) {
	id, _, _ := ed25519.GenerateKey(nil)
	at := func(address string) canned {
		return canned{200, fmt.Sprintf(`{"transports":{"quic":{"address":%q,"node_id":%q}}}`, address, bridge.DID(id))}
	}
	for _, c := range []struct {
		url     string
		answer  canned
		address string
		err     error
	}{
		{"https://keys.example", at("quic.example:7412"), "quic.example:7412", nil},
		{"https://keys.example:8443/", at("[::]:7412"), "keys.example:7412", nil},
		{"http://[::1]:7411", at("0.0.0.0:7412"), "[::1]:7412", nil},
		{"http://localhost:7411", at(":7412"), "localhost:7412", nil},
		{"http://keys.example", at(":7412"), "", ErrInsecureDiscovery},
		{"https://keys.example", canned{200, `{"rcp":"1"}`}, "", ErrNotOffered},
		{"https://keys.example", canned{200, `{"transports":{"quic":{"address":":7412"}}}`}, "", ErrUnavailable},
		{"https://keys.example", canned{503, ""}, "", ErrUnavailable},
	} {
		got, err := Discover(t.Context(), &http.Client{Transport: c.answer}, c.url)
		if !errors.Is(err, c.err) || got.Address != c.address || (err == nil && !got.NodeID.Equal(id)) {
			t.Errorf("%s: got %q, %v; want %q, %v", c.url, got.Address, err, c.address, c.err)
		}
	}
	_, err := Discover(t.Context(), &http.Client{Transport: canned{302, ""}}, "https://keys.example")
	if err == nil || errors.Is(err, ErrUnavailable) {
		t.Errorf("a redirect was followed: %v", err)
	}
}
