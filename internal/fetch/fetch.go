// Package fetch makes keyturn's HTTP requests. It decides which URLs are valid,
// which redirects are followed, how much is read, and what is tried again.
//
//	page, err := fetch.Client{MaxSize: 1 << 20, Timeout: 10 * time.Second}.Get(ctx, address)
//
// No error holds a URL's user name, password or query.
package fetch

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"
)

const firstBackoff, longestBackoff = 100 * time.Millisecond, 5 * time.Second

// A Client holds one caller's rules. By default it makes one attempt, follows no
// redirect, and takes only status 200 for success.
type Client struct {
	// HTTP sends the requests. Its CheckRedirect is not used.
	HTTP   http.Client
	Header http.Header
	// Token is sent as a bearer token. With one, no redirect is followed.
	Token string
	// Allow applies to the first URL and to each redirect.
	Allow        Allow
	MaxRedirects int
	// Any2xx takes every status from 200 to 299 for success.
	Any2xx bool

	// MaxSize is the most bytes that an answer may have.
	MaxSize int64
	// Timeout limits each attempt. StallTimeout limits only the wait for the next
	// bytes, so that a large download may be slow. Zero is no limit.
	Timeout, StallTimeout time.Duration

	// Attempts is how often a request is tried in all.
	Attempts int
	// Retryable says whether an answer is worth another attempt. By default a 429
	// or a 5xx is, except to a POST.
	Retryable func(*Error) bool
	// Repeat, if set, says that a POST is safe to repeat, and is its body after an attempt that may have arrived.
	Repeat any
}

// NewTransport returns a transport that trusts roots, or the system's authorities if that is nil.
func NewTransport(roots *x509.CertPool) *http.Transport {
	return &http.Transport{
		Proxy:                 http.ProxyFromEnvironment,
		DialContext:           (&net.Dialer{Timeout: 30 * time.Second}).DialContext,
		TLSClientConfig:       &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12},
		TLSHandshakeTimeout:   10 * time.Second,
		ForceAttemptHTTP2:     true,
		ExpectContinueTimeout: 5 * time.Second,
		MaxIdleConnsPerHost:   64,
		IdleConnTimeout:       30 * time.Second,
	}
}

// Check returns the error for an address or a token that c would refuse to use.
func (c Client) Check(address string) error {
	if strings.ContainsFunc(c.Token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return errors.New("the token holds a space or a character that no token has")
	}
	_, err := ParseURL(address, c.Allow)
	return err
}

// Get is [Client.Do] for a GET.
func (c Client) Get(ctx context.Context, address string) ([]byte, error) {
	return c.Do(ctx, http.MethodGet, address, nil)
}

// Do sends body as JSON, unless it is nil or an [Upload], and returns the whole answer.
// Once a request is made, any failure is an [*Error], [ErrTooLarge] or what a [TokenError] holds.
func (c Client) Do(ctx context.Context, method, address string, body any) ([]byte, error) {
	return retry(ctx, c, body, func(body any) ([]byte, error) { return c.read(ctx, method, address, body) })
}

// Open is like [Client.Do] with no limit on size or time. The caller must close the answer.
func (c Client) Open(ctx context.Context, method, address string, body any) (io.ReadCloser, error) {
	return retry(ctx, c, body, func(body any) (io.ReadCloser, error) {
		_, response, err := c.send(ctx, method, address, body)
		if err != nil {
			return nil, err
		}
		return response.Body, nil
	})
}

func retry[T any](ctx context.Context, c Client, body any, attempt func(body any) (T, error)) (T, error) {
	maybeDone := false
	for tries, backoff := 1, firstBackoff; ; tries, backoff = tries+1, min(2*backoff, longestBackoff) {
		answer, err := attempt(body)
		failure, ok := errors.AsType[*Error](err)
		if !ok {
			return answer, err
		}
		maybeDone = maybeDone || failure.MaybeDone
		failure.MaybeDone = maybeDone
		if !failure.Retryable || tries >= c.Attempts {
			return answer, err
		}
		if maybeDone && c.Repeat != nil {
			body = c.Repeat
		}
		seconds, _ := strconv.ParseUint(failure.Header.Get("Retry-After"), 10, 16)
		asked := min(time.Duration(seconds)*time.Second, longestBackoff)
		select {
		case <-time.After(max(backoff/2, asked) + rand.N(backoff/2)):
		case <-ctx.Done():
			return answer, &Error{URL: failure.URL, Cause: ctx.Err(), MaybeDone: maybeDone}
		}
	}
}

// watch returns the context of one attempt, which ends at the limits on time. Call progress before each read.
func (c Client) watch(ctx context.Context) (_ context.Context, progress, stop func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	if c.Timeout > 0 {
		timeout := time.AfterFunc(c.Timeout, func() { cancel(context.DeadlineExceeded) })
		context.AfterFunc(ctx, func() { timeout.Stop() })
	}
	progress = func() {}
	if c.StallTimeout > 0 {
		stall := time.AfterFunc(c.StallTimeout, func() { cancel(fmt.Errorf("nothing came for %v", c.StallTimeout)) })
		context.AfterFunc(ctx, func() { stall.Stop() })
		progress = func() { stall.Reset(c.StallTimeout) }
	}
	return ctx, progress, func() { cancel(nil) }
}

// read makes one attempt, within the limits on time and size.
func (c Client) read(ctx context.Context, method, address string, body any) ([]byte, error) {
	ctx, progress, stop := c.watch(ctx)
	defer stop()
	if upload, ok := body.(Upload); ok {
		upload.progress = progress
		body = upload
	}
	request, response, err := c.send(ctx, method, address, body)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	answer, err := ReadAll(watchedReader{response.Body, progress}, response.ContentLength, c.MaxSize)
	if errors.Is(err, ErrTooLarge) {
		return nil, fmt.Errorf("%s is larger than %d MiB: %w", Redact(address), c.MaxSize>>20, err)
	} else if err != nil {
		return nil, c.noAnswer(request, err)
	}
	return answer, nil
}

func (c Client) send(ctx context.Context, method, address string, body any) (*http.Request, *http.Response, error) {
	request, err := c.newRequest(ctx, method, address, body)
	if err != nil {
		return nil, nil, err
	}
	c.HTTP.CheckRedirect = c.checkRedirect
	response, err := c.HTTP.Do(request)
	if noToken, ok := errors.AsType[TokenError](err); ok {
		return nil, nil, noToken.Err
	} else if err != nil {
		return nil, nil, c.noAnswer(request, err)
	}
	if response.StatusCode == http.StatusOK || (c.Any2xx && response.StatusCode/100 == 2) {
		return request, response, nil
	}
	defer response.Body.Close()
	return nil, nil, c.refusal(request, response)
}

func (c Client) newRequest(ctx context.Context, method, address string, body any) (*http.Request, error) {
	var encoded []byte
	err := c.Check(address)
	upload, isUpload := body.(Upload)
	if err == nil && body != nil && !isUpload {
		encoded, err = json.Marshal(body)
	}
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, method, address, bytes.NewReader(encoded))
	if err != nil {
		return nil, err
	}
	if c.Header != nil {
		request.Header = c.Header.Clone()
	}
	if isUpload {
		upload.attach(request)
	} else if body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	if c.Token != "" {
		request.Header.Set("Authorization", "Bearer "+c.Token)
	}
	return request, nil
}

func (c Client) checkRedirect(next *http.Request, via []*http.Request) error {
	if c.MaxRedirects == 0 || c.Token != "" {
		return http.ErrUseLastResponse
	}
	if len(via) > c.MaxRedirects {
		return fmt.Errorf("%w: too many redirects", errRedirect)
	}
	if err := CheckLink(via[len(via)-1].URL.String(), next.URL.String(), c.Allow); err != nil {
		return fmt.Errorf("%w: %w", errRedirect, err)
	}
	next.Header.Del("Referer") // it would give the next host the last one's query
	return nil
}

// ReadAll reads up to limit bytes, and fails with [ErrTooLarge] if there are more.
// The size is what the source announced, or negative if it is unknown.
func ReadAll(r io.Reader, size, limit int64) ([]byte, error) {
	if size > limit {
		return nil, ErrTooLarge
	}
	buffer := bytes.NewBuffer(make([]byte, 0, max(size, 0)+bytes.MinRead))
	n, err := buffer.ReadFrom(io.LimitReader(r, limit+1))
	if n > limit {
		return nil, ErrTooLarge
	}
	return buffer.Bytes(), err
}

// A watchedReader calls progress before each read.
type watchedReader struct {
	io.Reader
	progress func()
}

func (r watchedReader) Read(p []byte) (int, error) {
	r.progress()
	return r.Reader.Read(p)
}

// ReadFile is [ReadAll] for a file, a pipe or a device.
func ReadFile(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	return ReadAll(file, info.Size(), limit)
}
