package operations

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"time"

	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/cmd/keyturn/internal/home"
	"github.com/keyturn/keyturn/internal/listener"
	"github.com/keyturn/keyturn/internal/version"
)

const (
	shutdownGrace      = 10 * time.Second
	metricsConnections = 32
)

// networkFlags binds its ports first, so that a port in use creates no store,
// and serves on them last.
type networkFlags struct {
	listen, metricsListen string
	certFile, keyFile     string
	behindProxy           bool
	proxies, corsOrigins  []string
	maxConnections        int
	callerRate            float64
	addressRate           float64

	api, metrics net.Listener
	certificate  *listener.Certificate
}

func (f *networkFlags) bind(flags *pflag.FlagSet) startFunc {
	flags.StringVar(&f.listen, "listen", cli.DefaultAddress, "listen on `ADDR`; beyond loopback it needs TLS or --behind-proxy")
	flags.StringVar(&f.metricsListen, "metrics-listen", "", "also serve /metrics, /health and /ready to anyone on `ADDR`, in plain HTTP")
	flags.StringVar(&f.certFile, "tls-cert", "", "serve TLS with the PEM chain in `FILE`; SIGHUP reads it again")
	flags.StringVar(&f.keyFile, "tls-key", "", "the `FILE` with that certificate's private key")
	flags.BoolVar(&f.behindProxy, "behind-proxy", false, "a proxy in front ends TLS and appends to X-Forwarded-For")
	flags.StringSliceVar(&f.proxies, "trusted-proxy", nil, "with --behind-proxy, believe X-Forwarded-For only from `CIDR` (repeatable)")
	flags.StringSliceVar(&f.corsOrigins, "cors-origin", nil, "let pages of `ORIGIN` call the API (repeatable)")
	flags.IntVar(&f.maxConnections, "max-connections", 2048, "serve at most `N` connections at once")
	flags.Float64Var(&f.callerRate, "rate-limit", 0, "allow each caller `N` requests a second (default: no limit)")
	flags.Float64Var(&f.addressRate, "address-rate-limit", 0, "allow each address `N` requests a second, before auth (default: no limit)")
	return func(_ context.Context, s *service) error {
		if err := f.configure(s); err != nil {
			return err
		}
		return f.open(s)
	}
}

func (f *networkFlags) configure(s *service) (err error) {
	switch {
	case (f.certFile == "") != (f.keyFile == ""):
		return cli.UsageErrorf("--tls-cert and --tls-key go together")
	case len(f.proxies) > 0 && !f.behindProxy:
		return cli.UsageErrorf("--trusted-proxy needs --behind-proxy")
	case f.maxConnections < 1:
		return cli.UsageErrorf("--max-connections must be 1 or more")
	case !(f.callerRate >= 0 && f.addressRate >= 0):
		return cli.UsageErrorf("a rate limit must be 0 or more")
	}
	s.config.CORSOrigins, s.config.BehindProxy = f.corsOrigins, f.behindProxy
	s.config.CallerRate, s.config.AddressRate = f.callerRate, f.addressRate
	for _, proxy := range f.proxies {
		network, err := netip.ParsePrefix(proxy)
		if address, alone := netip.ParseAddr(proxy); alone == nil {
			network, err = address.Prefix(address.BitLen())
		}
		if err != nil {
			return cli.UsageErrorf("--trusted-proxy %q is not an address or a network such as 10.0.0.0/8", proxy)
		}
		s.config.TrustedProxies = append(s.config.TrustedProxies, network)
	}
	if f.certFile != "" {
		if f.certificate, err = listener.LoadCertificate(f.certFile, f.keyFile); err != nil {
			return fmt.Errorf("loading the TLS certificate: %w", err)
		}
		s.onReload(f.certificate.Reload)
	}
	return nil
}

func (f *networkFlags) open(s *service) error {
	address, err := net.ResolveTCPAddr("tcp", f.listen)
	if err != nil {
		return cli.UsageErrorf("--listen needs a host and a port, such as %s: %w", cli.DefaultAddress, err)
	}
	if !address.IP.IsLoopback() && f.certificate == nil && !f.behindProxy {
		return cli.UsageErrorf("--listen %s reaches beyond loopback, so it needs --tls-cert and --tls-key, or --behind-proxy", f.listen)
	}
	if f.api, err = listen(s, address.String()); err != nil {
		return cli.WithHint(err, "if another keyturn serve is running, stop it or choose another --listen")
	}
	if f.metricsListen != "" {
		if f.metrics, err = listen(s, f.metricsListen); err != nil {
			return fmt.Errorf("--metrics-listen: %w", err)
		}
	}
	bound := *f.api.Addr().(*net.TCPAddr)
	if bound.IP.IsUnspecified() {
		bound.IP = net.IPv4(127, 0, 0, 1)
	}
	if s.url = "http://" + bound.String(); f.certificate != nil {
		s.url = "https://" + bound.String()
	}
	return nil
}

func listen(s *service, address string) (net.Listener, error) {
	l, err := net.Listen("tcp", address)
	if err == nil {
		s.onStop(func() error { _ = l.Close(); return nil })
	}
	return l, err
}

// serve starts answering, and returns where a listener's failure will arrive.
func (f *networkFlags) serve(s *service) <-chan error {
	failed := make(chan error, 2)
	start := func(l net.Listener, handler http.Handler, connections int, certificate *listener.Certificate) {
		server := listener.New(listener.Config{
			Handler: handler, MaxConnections: connections, Refuse: s.server.Refuse, Certificate: certificate, Logger: s.logger,
		})
		go func() { failed <- server.Serve(l) }()
		s.onStop(func() error {
			ctx, cancel := context.WithTimeout(context.Background(), shutdownGrace)
			defer cancel()
			server.Shutdown(ctx)
			return nil
		})
	}
	withdraw, err := home.Announce(s.url)
	if err != nil {
		s.logger.Debug("other commands will need --url and a token", "error", err)
		withdraw = func() {}
	}
	if f.metrics != nil {
		start(f.metrics, s.server.Metrics(), metricsConnections, nil)
		s.logger.Info("serving metrics", "metrics_url", "http://"+f.metrics.Addr().String()+"/metrics")
	}
	start(f.api, s.server, f.maxConnections, f.certificate)
	// Last, so that it is withdrawn before the port is given up.
	s.onStop(func() error { withdraw(); return nil })
	s.logger.Info("listening", "url", s.url, "keys", s.runtime.Stats().Keys, "version", version.String())
	return failed
}
