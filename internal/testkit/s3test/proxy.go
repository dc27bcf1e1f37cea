package s3test

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/minio/minio-go/v7/pkg/signer"
)

// A Fault is what happens to some requests.
type Fault struct {
	// Method, and Match as a part of the path and query, choose the requests. Empty means all.
	Method, Match string
	// Times is how many requests it strikes. Zero means all, until it is ended.
	Times int

	// Delay holds the request back, or until its sender gives up.
	Delay time.Duration
	// Status, with S3's error Code, is answered in place of the server.
	Status int
	Code   string
	// Down closes the connection, and the server never sees the request.
	Down bool
	// LoseAnswer closes the connection once the server has done the request.
	LoseAnswer bool
	// CutAfter closes the connection after that many bytes of the answer's body. With Hang it goes silent instead.
	CutAfter int64
	Hang     bool
	// Unconditional drops If-None-Match, as a server without conditional writes does.
	Unconditional bool
}

// Inject starts a fault, and returns a function that ends it. The oldest fault that fits a request strikes it.
func (s *Server) Inject(fault Fault) (end func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.faults = append(s.faults, &fault)
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.faults = slices.DeleteFunc(s.faults, func(f *Fault) bool { return f == &fault })
	}
}

// Faults returns how many faults have neither ended nor struck their number of Times.
func (s *Server) Faults() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.faults)
}

// SetPageSize makes each page of a listing hold at most n objects. Zero is the server's own limit.
func (s *Server) SetPageSize(n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pageSize = n
}

// Requests returns how many requests have come so far.
func (s *Server) Requests() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.requests
}

func (s *Server) faultFor(r *http.Request) (_ Fault, pageSize int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.requests++
	for i, f := range s.faults {
		if (f.Method == "" || f.Method == r.Method) && strings.Contains(r.RequestURI, f.Match) {
			if f.Times--; f.Times == 0 {
				s.faults = slices.Delete(s.faults, i, i+1)
			}
			return *f, s.pageSize
		}
	}
	return Fault{}, s.pageSize
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	fault, pageSize := s.faultFor(r)
	body, err := io.ReadAll(r.Body)
	select {
	case <-time.After(fault.Delay):
	case <-r.Context().Done():
	}
	if err != nil || fault.Down || r.Context().Err() != nil {
		panic(http.ErrAbortHandler)
	}
	if fault.Status != 0 {
		if w.WriteHeader(fault.Status); fault.Status == http.StatusOK && fault.Code == "" {
			return
		}
		// The message repeats the request, as some proxies' pages do, so a test sees if it gets into an error.
		fmt.Fprintf(w, "<Error><Code>%s</Code><Message>%s</Message></Error>", fault.Code, r.Header.Get("Authorization"))
		return
	}
	response, err := s.transport.RoundTrip(forward(r, body, pageSize, fault.Unconditional))
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	defer response.Body.Close()
	if fault.LoseAnswer {
		_, _ = io.Copy(io.Discard, response.Body)
		panic(http.ErrAbortHandler)
	}
	maps.Copy(w.Header(), response.Header)
	w.WriteHeader(response.StatusCode)
	if fault.CutAfter == 0 {
		_, _ = io.Copy(w, response.Body)
		return
	}
	_, _ = io.CopyN(w, response.Body, fault.CutAfter)
	_ = http.NewResponseController(w).Flush()
	if fault.Hang {
		<-r.Context().Done()
	}
	panic(http.ErrAbortHandler)
}

// forward returns the request for the server. It keeps the sender's signature, unless it had to be changed.
func forward(r *http.Request, body []byte, pageSize int, unconditional bool) *http.Request {
	out := r.Clone(r.Context())
	out.URL.Scheme, out.URL.Host, out.RequestURI, out.Body = "http", r.Host, "", http.NoBody
	if len(body) > 0 {
		out.Body = io.NopCloser(bytes.NewReader(body))
	}
	switch query := out.URL.Query(); {
	case pageSize > 0 && query.Has("list-type"):
		query.Set("max-keys", strconv.Itoa(pageSize))
		out.URL.RawQuery = query.Encode()
	case unconditional:
		out.Header.Del("If-None-Match")
	default:
		return out
	}
	return signer.SignV4(*out, AccessKey, SecretKey, "", Region)
}
