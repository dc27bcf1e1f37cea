package release

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/keyturn/keyturn/actors"
)

// noRoute labels a request that matched no route, or that there was no room to serve.
const noRoute = "none"

// Labels hold only route patterns and statuses, never what a caller sent.
type metrics struct {
	registry  *prometheus.Registry
	handler   http.Handler
	requests  *prometheus.CounterVec
	durations *prometheus.HistogramVec
}

func newMetrics(runtime *actors.Runtime) *metrics {
	m := &metrics{
		registry: prometheus.NewRegistry(),
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "keyturn_http_requests_total", Help: "Requests answered, by route and status.",
		}, []string{"route", "status"}),
		durations: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "keyturn_http_request_duration_seconds", Help: "Time taken to answer, by route.",
			Buckets: prometheus.ExponentialBuckets(0.0001, 4, 9),
		}, []string{"route"}),
	}
	m.registry.MustRegister(m.requests, m.durations,
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: "keyturn_keys", Help: "Keys held."},
			func() float64 { return float64(runtime.Stats().Keys) }),
		prometheus.NewGaugeFunc(prometheus.GaugeOpts{
			Name: "keyturn_unswept_workbooks",
			Help: "Workbooks whose keys are still being rewritten after a change, a restore or an upgrade.",
		}, func() float64 { return float64(runtime.Stats().Unswept) }),
		prometheus.NewCounterFunc(
			prometheus.CounterOpts{Name: "keyturn_releases_total", Help: "Keys released, in every lane."},
			func() float64 { return float64(runtime.Stats().Released) }),
		prometheus.NewCounterFunc(
			prometheus.CounterOpts{Name: "keyturn_refusals_total", Help: "Releases refused, in every lane."},
			func() float64 { return float64(runtime.Stats().Refused) }),
	)
	m.handler = promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{})
	m.expect(noRoute, http.StatusNotFound, http.StatusMethodNotAllowed)
	return m
}

// expect makes a route's series at zero, with those for 500 and 503. Prometheus sees no increase in a series' first
// value, so an alert would miss the first failure.
func (m *metrics) expect(label string, statuses ...int) {
	for _, status := range append(statuses, http.StatusInternalServerError, http.StatusServiceUnavailable) {
		m.requests.WithLabelValues(label, strconv.Itoa(status))
	}
}

func (m *metrics) count(label string, status int, took time.Duration) {
	m.requests.WithLabelValues(label, strconv.Itoa(status)).Inc()
	m.durations.WithLabelValues(label).Observe(took.Seconds())
}

// counterFor makes a route's series, and returns the function that counts one of its requests.
func (m *metrics) counterFor(method string, route *Route) func(status int, took time.Duration) {
	label, success := method+" "+route.Path, cmp.Or(route.Status, http.StatusOK)
	m.expect(label, success)
	if method == http.MethodHead { // which is seldom used, and not worth 20 more series for each route
		return func(status int, took time.Duration) { m.count(label, status, took) }
	}
	if route.Role != "" || route.Identify || method != http.MethodGet {
		m.expect(label, append(slices.Collect(maps.Values(statusOf)), http.StatusUnauthorized)...)
	}
	// The usual series are looked up once, and not for each request.
	successes, durations := m.requests.WithLabelValues(label, strconv.Itoa(success)), m.durations.WithLabelValues(label)
	return func(status int, took time.Duration) {
		if status != success {
			m.count(label, status, took)
			return
		}
		successes.Inc()
		durations.Observe(took.Seconds())
	}
}

// Metrics returns a handler that serves /metrics, /health and /ready to anyone,
// for a listener that only monitoring can reach.
func (s *Server) Metrics() http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/metrics":
			s.metrics.handler.ServeHTTP(w, r)
		case "/health", "/ready":
			s.ServeHTTP(w, r)
		default:
			// No route has this path, so the answer is the usual 404.
			elsewhere := r.Clone(r.Context())
			elsewhere.URL.Path, elsewhere.URL.RawPath = "/-", ""
			s.ServeHTTP(w, elsewhere)
		}
	})
}
