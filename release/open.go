package release

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/release/api"
)

// idMemory is what an id of an open takes, beyond its own bytes, until it is decided on.
const idMemory = 64

func (s *Server) openKeys(call *Call) error {
	// Opens have a share of their own, so that a large one keeps no write out.
	call.bodyMemory, call.maxBodyMemory = &s.openMemory, 2*api.MaxOpenBody
	body, err := call.bindOpen()
	if err != nil {
		return err
	}
	recipient, err := parseCustodyRecipient(body.DID)
	if err != nil {
		return err
	}
	request := requestFor(recipient.DID, call.Caller, body.KeyIDs)
	request.All = true
	answers, err := s.runtime.Release(call.Context(), request)
	if refused, ok := errors.AsType[*escrow.RefusedError](err); ok {
		_, told := DescribeError(refused.Err)
		return call.Reply(api.Opened{Refused: &api.ReleasedKey{KeyID: body.KeyIDs[refused.Index], Error: &told}})
	} else if err != nil {
		return err
	}
	opened := api.Opened{Keys: make([]api.Secret, len(answers))}
	for i := range answers {
		released, err := recipient.Deliver(&answers[i])
		if err != nil {
			return err
		}
		if opened.Keys[i] = released.Key; recipient.DID != "" {
			opened.Keys[i] = released.Wrapped
		}
	}
	return call.Reply(opened)
}

// bindOpen decodes the body as it arrives, and stops at the first id that is wrong or one too many.
func (c *Call) bindOpen() (body api.OpenRequest, err error) {
	limited := http.MaxBytesReader(c.Echo.Response().Writer, c.Echo.Request().Body, api.MaxOpenBody)
	counted := &countingReader{call: c, body: limited}
	values := &valueLimit{from: counted}
	decoder := json.NewDecoder(values)
	err = expect(decoder, '{')
	for err == nil && decoder.More() {
		values.read = 0
		var name json.Token
		switch name, err = decoder.Token(); {
		case err != nil:
		case name == "did":
			err = decoder.Decode(&body.DID)
		case name == "key_ids" && body.KeyIDs == nil:
			body.KeyIDs, err = c.decodeIDs(decoder, values)
		default:
			err = fault.BadRequest("unknown or repeated field %.40q", name)
		}
	}
	if err == nil {
		err = expect(decoder, '}')
	}
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return body, tooLarge(api.MaxOpenBody)
	} else if _, told := errors.AsType[*fault.Error](err); told || errors.Is(err, escrow.ErrInvalidID) {
		return body, err
	} else if err != nil || decoder.More() {
		return body, fault.BadRequest(`the body must be the JSON object {"key_ids":["…"]}, with "did" if wanted`)
	} else if len(body.KeyIDs) == 0 {
		return body, fault.BadRequest("key_ids is empty")
	}
	return body, nil
}

func (c *Call) decodeIDs(decoder *json.Decoder, values *valueLimit) ([]string, error) {
	if err := expect(decoder, '['); err != nil {
		return nil, err
	}
	ids, seen := []string{}, map[string]struct{}{}
	for ; decoder.More(); values.read = 0 {
		var id string
		if err := decoder.Decode(&id); err != nil {
			return nil, err
		}
		if err := escrow.CheckID(id); err != nil {
			return nil, fmt.Errorf("key_ids[%d]: %w", len(ids), err)
		}
		if seen[id], ids = struct{}{}, append(ids, id); len(seen) < len(ids) {
			return nil, fault.BadRequest("the key %.200q is given twice", id)
		}
		if len(ids) > api.MaxKeysOpened {
			return nil, fault.BadRequest("key_ids is over the limit of %d keys an open", api.MaxKeysOpened)
		}
		if err := c.reserve(idMemory); err != nil {
			return nil, err
		}
	}
	return ids, expect(decoder, ']')
}

func expect(decoder *json.Decoder, want json.Delim) error {
	token, err := decoder.Token()
	if err == nil && token != want {
		return io.ErrUnexpectedEOF
	}
	return err
}

// A valueLimit ends a body in which one JSON value is longer than any id can be, since a decoder
// holds each value whole. Its user sets read to 0 after each.
type valueLimit struct {
	from io.Reader
	read int
}

func (l *valueLimit) Read(p []byte) (int, error) {
	const escapedSize = 6
	if l.read > 2*escapedSize*escrow.MaxIDLength {
		return 0, fault.BadRequest("the body holds a value that is longer than any key id")
	}
	n, err := l.from.Read(p[:min(len(p), 32<<10)])
	l.read += n
	return n, err
}
