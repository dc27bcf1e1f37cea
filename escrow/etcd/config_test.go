package etcd_test

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/escrow/etcd"
	"github.com/keyturn/keyturn/internal/testkit/etcdtest"
)

func TestBadConfigIsNamed(t *testing.T) {
	at := func(endpoints ...string) etcd.Config { return etcd.Config{Endpoints: endpoints} }
	local := []string{"http://127.0.0.1:1"}
	for want, config := range map[string]etcd.Config{
		"no etcd endpoint":        at(" ", ""),
		"must not hold a user":    at("https://root:hunter2@127.0.0.1:1"),
		`"ftp://127.0.0.1"`:       at("ftp://127.0.0.1"),
		`"127.0.0.1:1/keyturn"`:   at("127.0.0.1:1/keyturn"),
		`"http://:1"`:             at("http://:1"),
		"no valid port":           at("127.0.0.1:99999"),
		"mix http and https":      at("http://127.0.0.1:1", "https://127.0.0.1:2"),
		"is not https":            {Endpoints: local, TLS: &tls.Config{}},
		"holds an @":              {Endpoints: local, Prefix: "/a@b"},
		"invisible character":     {Endpoints: local, Prefix: "/a\r"},
		"longer than 256":         {Endpoints: local, Prefix: strings.Repeat("p", 256)},
		`"node" has no password`:  {Endpoints: local, Username: "node"},
		"is set, but no user":     {Endpoints: local, Password: "hunter2"},
		"at least 1s, not -1m0s;": {Endpoints: local, History: -time.Minute},
	} {
		_, err := etcd.Open(config)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestConfigHidesThePassword(t *testing.T) {
	config := etcd.Config{Password: "hunter2"}
	asJSON, err := json.Marshal(config)
	var log logBuffer
	log.logger().Info("opening", "config", config)
	shown := fmt.Sprintf("%v %+v %#v %s %s", config, &config, config, asJSON, &log.text)
	if err != nil || strings.Contains(shown, "hunter2") {
		t.Fatal(shown, err)
	}
}

func TestEndpointSpellings(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t)
	for _, endpoint := range []string{server.Addr(), " " + server.URL() + "/ ", "HTTP://" + server.Addr()} {
		if _, err := open(t, etcd.Config{}, endpoint, "").Head(t.Context()); err != nil {
			t.Errorf("%q: %v", endpoint, err)
		}
	}
}

func TestTLS(t *testing.T) {
	onEachEtcd(t, func(t *testing.T, server *etcdtest.Member) {
		store := open(t, etcd.Config{TLS: server.ClientTLS()}, server.Addr())
		watch(t, store, 0).reaches(t, put(t, store, "a", "1"))

		distrustful, nameless := server.ClientTLS(), server.ClientTLS()
		distrustful.RootCAs, nameless.Certificates = x509.NewCertPool(), nil
		_, err := open(t, etcd.Config{TLS: distrustful}, server.URL()).Head(t.Context())
		if err == nil || !strings.Contains(err.Error(), "unknown authority") {
			t.Errorf("with another authority: %v", err)
		}
		if _, err := open(t, etcd.Config{TLS: nameless}, server.URL()).Head(t.Context()); err == nil {
			t.Error("served without a client certificate")
		}
	}, etcdtest.TLS)
}

func TestCredentials(t *testing.T) {
	onEachEtcd(t, func(t *testing.T, server *etcdtest.Member) {
		server.RequireUser("node", "hunter2", etcd.DefaultPrefix)
		for want, config := range map[string]etcd.Config{
			"wants a user":            {},
			"wrong user or password":  {Username: "node", Password: "hunter2!"},
			"readwrite on the prefix": {Username: "node", Password: "hunter2", Prefix: "/other"},
		} {
			_, err := open(t, config, server.URL()).Head(t.Context())
			if !errors.Is(err, etcd.ErrDenied) || !strings.Contains(err.Error(), want) ||
				strings.Contains(err.Error(), "hunter2") {
				t.Errorf("got %v, want %s", err, want)
			}
		}

		var log logBuffer
		store := open(t, etcd.Config{
			Username: "node", Password: "hunter2", History: time.Second, Logger: log.logger(),
		}, server.URL())
		idle := open(t, etcd.Config{Username: "node", Password: "hunter2"}, server.URL())
		w := watch(t, store, put(t, idle, "a", "1"))
		w.reaches(t, put(t, store, "a", "2"))
		time.Sleep(2500 * time.Millisecond) // the idle store's token expires
		if _, err := write(t.Context(), idle, "a", "3"); err != nil {
			t.Fatal(err)
		}
		server.Restart()
		w.reaches(t, put(t, store, "a", "4"))
		if strings.HasSuffix(t.Name(), "module") {
			eventually(t, log.says("may not compact"))
		}
	}, etcdtest.Setting("auth-token-ttl", 1))
}
