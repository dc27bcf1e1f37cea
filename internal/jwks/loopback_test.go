package jwks

import "testing"

func TestOnlyNamesThatBypassAProxyAreLoopback(t *testing.T) {
	for host, want := range map[string]bool{"localhost": true, "127.0.0.1": true, "::1": true, "LOCALHOST": false, "example.com": false} {
		if isLoopback(host) != want {
			t.Errorf("isLoopback(%q) is not %v", host, want)
		}
	}
}
