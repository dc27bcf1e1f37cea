package loopback

import "testing"

func TestOnlyNamesThatBypassAProxyAreLoopback(t *testing.T) {
	for host, want := range map[string]bool{"localhost": true, "127.0.0.1": true, "::1": true, "LOCALHOST": false, "example.com": false} {
		if Is(host) != want {
			t.Errorf("Is(%q) is not %v", host, want)
		}
	}
}
