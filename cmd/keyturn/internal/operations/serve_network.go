package operations

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"

	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/internal/files/certfile"
	"github.com/keyturn/keyturn/server"
)

func (f *serveFlags) addNetwork(flags *pflag.FlagSet) {
	c := &f.config
	flags.StringVar(&f.listen, "listen", cli.DefaultAddress,
		"listen on `ADDR`; beyond loopback it needs TLS or --behind-proxy; with --acme-domain the default is :443")
	f.listenFlag = flags.Lookup("listen")
	flags.StringVar(&f.localListen, "local-listen", "", "also serve this machine's commands on the loopback `ADDR`, "+
		"in plain HTTP (with --acme-domain the default is "+cli.DefaultAddress+")")
	flags.StringVar(&c.PublicURL, "public-url", "",
		"put `URL` in pages and links as the server's address (default: that of --acme-domain)")
	flags.StringVar(&c.ACME.Domain, "acme-domain", "",
		"get and renew a certificate for `NAME`, which accepts the authority's terms; its port 443 must lead here")
	flags.StringVar(&c.ACME.Directory, "acme-directory", "",
		"get certificates from the authority at `URL` (default: Let's Encrypt; terms: letsencrypt.org/repository)")
	flags.StringVar(&c.ACME.CAFile, "acme-ca-file", "", "trust only the certificates in `FILE` for --acme-directory")
	flags.StringVar(&f.metricsListen, "metrics-listen", "",
		"also serve /metrics, /health and /ready to anyone on `ADDR`, in plain HTTP")
	flags.StringVar(&c.CertFile, "tls-cert", "", "serve TLS with the PEM chain in `FILE`, and follow its changes")
	flags.StringVar(&c.KeyFile, "tls-key", "", "the `FILE` with the private key for --tls-cert")
	flags.BoolVar(&c.BehindProxy, "behind-proxy", false, "a proxy in front ends TLS and appends to X-Forwarded-For")
	flags.StringSliceVar(&f.proxies, "trusted-proxy", nil,
		"with --behind-proxy, believe X-Forwarded-For only from `CIDR` (repeatable)")
	flags.StringSliceVar(&c.CORSOrigins, "cors-origin", nil, "let pages of `ORIGIN` call the API (repeatable)")
	flags.IntVar(&c.MaxConnections, "max-connections", 2048, "serve at most `N` connections at once")
	flags.Float64Var(&c.CallerRate, "rate-limit", 0, "allow each caller `N` requests a second (default: no limit)")
	flags.Float64Var(&c.AddressRate, "address-rate-limit", 0,
		"allow each address `N` requests a second, before auth (default: no limit)")
}

// completeNetwork checks the flags, and resolves the addresses to listen on.
func (f *serveFlags) completeNetwork() (err error) {
	c := &f.config
	switch acme := c.ACME.Domain != ""; {
	case !acme && c.ACME != server.ACME{}:
		return cli.UsageErrorf("--acme-directory and --acme-ca-file need --acme-domain")
	case acme && c.CertFile+c.KeyFile != "":
		return cli.UsageErrorf("--acme-domain gets a certificate and --tls-cert names one: give only one of them")
	case acme && c.BehindProxy:
		return cli.UsageErrorf("with --behind-proxy the proxy holds the certificate: " +
			"give --public-url in place of --acme-domain")
	case acme && c.Memory:
		return cli.UsageErrorf("--memory would order a certificate at every start, and authorities limit that: " +
			"give --acme-domain without it")
	case (c.CertFile == "") != (c.KeyFile == ""):
		return cli.UsageErrorf("--tls-cert and --tls-key go together")
	case len(f.proxies) > 0 && !c.BehindProxy:
		return cli.UsageErrorf("--trusted-proxy needs --behind-proxy")
	case c.MaxConnections < 1:
		return cli.UsageErrorf("--max-connections must be 1 or more")
	case !(c.CallerRate >= 0 && c.AddressRate >= 0):
		return cli.UsageErrorf("a rate limit must be 0 or more")
	}
	for _, proxy := range f.proxies {
		network, err := netip.ParsePrefix(proxy)
		if address, alone := netip.ParseAddr(proxy); alone == nil {
			network, err = address.Prefix(address.BitLen())
		}
		if err != nil {
			return cli.UsageErrorf("--trusted-proxy %q is not an address or a network such as 10.0.0.0/8", proxy)
		}
		c.TrustedProxies = append(c.TrustedProxies, network)
	}
	if c.ACME.Domain != "" {
		f.defaultACMEPorts()
	}
	if f.address, err = resolve("--listen", f.listen); err != nil {
		return err
	}
	if !f.address.IP.IsLoopback() && c.CertFile == "" && c.ACME.Domain == "" && !c.BehindProxy {
		return cli.UsageErrorf("--listen %s reaches beyond loopback, so it needs --tls-cert and --tls-key, "+
			"--acme-domain, or --behind-proxy", f.listen)
	}
	if f.localListen == "" {
		return nil
	}
	if f.localAddress, err = resolve("--local-listen", f.localListen); err == nil && !f.localAddress.IP.IsLoopback() {
		return cli.UsageErrorf("--local-listen %s reaches beyond loopback: give an address such as %s",
			f.localListen, cli.DefaultAddress)
	}
	return err
}

func resolve(flag, value string) (*net.TCPAddr, error) {
	address, err := net.ResolveTCPAddr("tcp", value)
	if err != nil {
		return nil, cli.UsageErrorf("%s needs a host and a port, such as %s: %w", flag, cli.DefaultAddress, err)
	}
	return address, nil
}

// defaultACMEPorts adds a port for this machine, because the certificate is not for 127.0.0.1 and may not have come.
func (f *serveFlags) defaultACMEPorts() {
	if !f.listenFlag.Changed {
		f.listen = ":443"
	}
	local := cli.DefaultAddress
	// Port 443 may be forwarded to the usual port, and then commands find the server by its lock file.
	if _, usual, _ := net.SplitHostPort(local); strings.HasSuffix(f.listen, ":"+usual) {
		local = "127.0.0.1:0"
	}
	f.localListen = cmp.Or(f.localListen, local)
}

type boundPorts struct {
	api, local, metrics net.Listener // local and metrics may be nil
	// url is where this machine's commands find the server.
	url string
}

func (f *serveFlags) bind() (ports boundPorts, err error) {
	if err := f.completeNetwork(); err != nil {
		return ports, err
	}
	// The server loads the certificate too, but no port should be opened for one that is unusable.
	if c := &f.config; c.CertFile != "" {
		if _, err := certfile.Load(c.CertFile, c.KeyFile); err != nil {
			return ports, fmt.Errorf("loading the TLS certificate: %w", err)
		}
	}
	if ports.api, err = listen("--listen", f.address); err != nil {
		return ports, err
	}
	if f.localAddress != nil {
		if ports.local, err = listen("--local-listen", f.localAddress); err != nil {
			ports.close()
			return ports, err
		}
	}
	if f.metricsListen != "" {
		if ports.metrics, err = net.Listen("tcp", f.metricsListen); err != nil {
			ports.close()
			return ports, fmt.Errorf("--metrics-listen: %w", err)
		}
	}
	ports.url = f.urlOf(*cmp.Or(ports.local, ports.api).Addr().(*net.TCPAddr))
	return ports, nil
}

func listen(flag string, address *net.TCPAddr) (net.Listener, error) {
	l, err := net.Listen("tcp", address.String())
	if errors.Is(err, os.ErrPermission) {
		return nil, cli.WithHint(err, "give keyturn the capability CAP_NET_BIND_SERVICE, "+
			"or forward that port to a %s of 1024 or more", flag)
	} else if err != nil {
		return nil, cli.WithHint(err, "if another keyturn serve is running, stop it or choose another %s", flag)
	}
	return l, nil
}

// urlOf returns where this machine reaches a server on address: that of --local-listen if it has one.
func (f *serveFlags) urlOf(address net.TCPAddr) string {
	if address.IP == nil || address.IP.IsUnspecified() {
		address.IP = net.IPv4(127, 0, 0, 1)
	}
	if f.config.CertFile != "" && f.localAddress == nil {
		return "https://" + address.String()
	}
	return "http://" + address.String()
}

func (p boundPorts) close() {
	for _, l := range []net.Listener{p.api, p.local, p.metrics} {
		if l != nil {
			_ = l.Close()
		}
	}
}
