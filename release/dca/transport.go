package dca

import (
	"context"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fetch"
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

func (c *Client) post(ctx context.Context, unlock UnlockRequest) (answer UnlockResponse, err error) {
	if c.BoundKey != nil {
		spki, err := x509.MarshalPKIXPublicKey(&c.BoundKey.PublicKey)
		if err != nil {
			return UnlockResponse{}, err
		}
		unlock.ClientPublicKey = blob.Encode(spki)
	}
	fetcher := fetch.Client{Token: c.Token, Allow: fetch.UserInfo, MaxSize: maxAnswerSize, Timeout: requestTimeout}
	if c.HTTPClient != nil {
		fetcher.HTTP, fetcher.Timeout = *c.HTTPClient, 0
	}
	if c.PlainHTTP {
		fetcher.Allow |= fetch.PlainHTTP
	}
	data, err := fetcher.Do(ctx, http.MethodPost, c.UnlockURL, unlock)
	switch failed, sent := errors.AsType[*fetch.Error](err); {
	case sent && failed.Status == 0:
		return UnlockResponse{}, fmt.Errorf("%w: %w", ErrUnreachable, err)
	case sent:
		var envelope struct{ Error struct{ Message string } }
		_ = json.Unmarshal(failed.Body, &envelope) // other issuers have other forms
		return UnlockResponse{}, &RefusedError{Status: failed.Status, Message: envelope.Error.Message}
	case err != nil:
		return UnlockResponse{}, fmt.Errorf("the request to the issuer's unlock URL: %w", err)
	case json.Unmarshal(data, &answer) != nil:
		return UnlockResponse{}, errors.New("the answer is not a DCA issuer's: check the unlock URL")
	case (answer.Transport == ClientBound) != (c.BoundKey != nil):
		return UnlockResponse{}, errors.New("the issuer did not use the transport that was asked for")
	}
	return answer, nil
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
