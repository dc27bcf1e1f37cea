package dca

import (
	"bytes"
	"context"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/release/client"
	"github.com/keyturn/keyturn/release/dca/internal/blob"
)

const (
	requestTimeout = 30 * time.Second
	maxAnswerSize  = 4 << 20
)

// ErrUnreachable means that the issuer gave no answer.
var ErrUnreachable = errors.New("the issuer cannot be reached")

// A RefusedError is an issuer's answer other than keys. keyturn answers 401 to a
// caller who is not authenticated, and 404 when it grants nothing.
type RefusedError struct {
	Status int
	// Message is the issuer's own, if it gave one in keyturn's form.
	Message string
}

func (e *RefusedError) Error() string {
	switch {
	case e.Status == http.StatusUnauthorized:
		return "the issuer accepts neither the reader's token nor a share token"
	case e.Status == http.StatusNotFound:
		return "the issuer unlocked nothing"
	case e.Message != "":
		return fmt.Sprintf("the issuer answered %d: %.200q", e.Status, e.Message)
	}
	return fmt.Sprintf("the issuer answered %d %s", e.Status, http.StatusText(e.Status))
}

// Temporary reports whether the same request may succeed later.
func (e *RefusedError) Temporary() bool {
	return e.Status == http.StatusTooManyRequests || e.Status >= http.StatusInternalServerError
}

func (c *Client) post(ctx context.Context, unlock UnlockRequest) (UnlockResponse, error) {
	request, err := c.newRequest(ctx, unlock)
	if err != nil {
		return UnlockResponse{}, err
	}
	sender := http.Client{Timeout: requestTimeout}
	if c.HTTPClient != nil {
		sender = *c.HTTPClient
	}
	sender.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	response, err := sender.Do(request)
	if err != nil {
		return UnlockResponse{}, fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	defer response.Body.Close()
	body := json.NewDecoder(io.LimitReader(response.Body, maxAnswerSize))
	if response.StatusCode != http.StatusOK {
		var envelope struct{ Error struct{ Message string } }
		_ = body.Decode(&envelope) // other issuers have other forms
		return UnlockResponse{}, &RefusedError{Status: response.StatusCode, Message: envelope.Error.Message}
	}
	var answer UnlockResponse
	if body.Decode(&answer) != nil {
		return UnlockResponse{}, errors.New("the answer is not a DCA issuer's: check the unlock URL")
	}
	if (answer.Transport == ClientBound) != (c.BoundKey != nil) {
		return UnlockResponse{}, errors.New("the issuer did not use the transport that was asked for")
	}
	return answer, nil
}

func (c *Client) newRequest(ctx context.Context, unlock UnlockRequest) (*http.Request, error) {
	if c.BoundKey != nil {
		spki, err := x509.MarshalPKIXPublicKey(&c.BoundKey.PublicKey)
		if err != nil {
			return nil, err
		}
		unlock.ClientPublicKey = blob.Encode(spki)
	}
	body, err := json.Marshal(unlock)
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.UnlockURL, bytes.NewReader(body))
	if err != nil || !isWebURL(request.URL) {
		return nil, errors.New("the issuer's unlock URL must start with https:// or http://")
	}
	// The core client's rules for a token, and for where one may travel in the clear.
	if _, err := client.New(request.URL.Scheme+"://"+request.URL.Host, c.Token); err != nil && (!c.PlainHTTP || !errors.Is(err, client.ErrPlainHTTP)) {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	if c.Token != "" {
		request.Header.Set("Authorization", "Bearer "+c.Token)
	}
	return request, nil
}

// received decodes one key of an answer.
func (c *Client) received(text string) (key escrow.Key, err error) {
	if c.BoundKey != nil {
		key, err = blob.Unwrap(text, c.BoundKey, "")
	} else if raw, decodeErr := blob.Decode(text); decodeErr != nil {
		err = errors.New("it is not base64url")
	} else {
		key, err = escrow.KeyFromBytes(raw)
	}
	if err != nil {
		return escrow.Key{}, fmt.Errorf("a key in the issuer's answer is damaged: %w", err)
	}
	return key, nil
}
