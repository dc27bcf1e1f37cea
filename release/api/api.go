// Package api holds the JSON bodies of every request and answer of the HTTP API. The server, package release/client
// and the OpenAPI document all use these types. It links no part of the server.
//
// A type named …Page is one page of a listing. Its Next is the "after" parameter of the next request, and is empty
// on the last page.
package api

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"

	"github.com/keyturn/keyturn/internal/text/redact"
)

// The limits of one request.
const (
	MaxBody        = 4 << 20
	MaxKeysWritten = 100
	MaxKeysAsked   = 1000
	MaxKeysOpened  = 1_000_000
	MaxOpenBody    = 256 << 20
)

// A Secret is key material: standard base64 in JSON, and redacted under fmt and slog.
type Secret []byte

// Format implements [fmt.Formatter].
func (Secret) Format(f fmt.State, verb rune) { redact.Always{}.Format(f, verb) }

// LogValue implements [slog.LogValuer].
func (Secret) LogValue() slog.Value { return redact.Always{}.LogValue() }

// UnmarshalJSON takes only a string, where encoding/json would also take a list of numbers.
func (s *Secret) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		return nil
	}
	// Base64 needs no escapes, so the usual key takes no second pass of the decoder (BenchmarkSourceTree).
	if last := len(data) - 1; last > 0 && data[0] == '"' && data[last] == '"' {
		if key, err := base64.StdEncoding.AppendDecode([]byte{}, data[1:last]); err == nil {
			*s = key
			return nil
		}
	}
	var text string
	err := json.Unmarshal(data, &text)
	if err == nil {
		*s, err = base64.StdEncoding.DecodeString(text)
	}
	if err != nil {
		return errors.New("a key must be a string in standard, padded base64")
	}
	return nil
}

// Error says why a request, or one key of a batch, was refused.
type Error struct {
	Code      string `json:"code"`
	Message   string `json:"message"`
	Retryable bool   `json:"retryable"`
}

// ErrorBody is the body of every failure.
type ErrorBody struct {
	Error Error `json:"error"`
}

// Deleted answers a revocation.
type Deleted struct {
	Deleted int `json:"deleted"`
}
