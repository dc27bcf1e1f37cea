package release

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"reflect"
	"strings"
	"sync/atomic"

	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/files/textfile"
	"github.com/keyturn/keyturn/release/api"
)

const (
	maxBodyMemory = 64 << 20
	// Bodies this small are bounded well enough by the limit on connections.
	smallBody = 16 << 10
)

// A bodyBudget is the memory that large request bodies share. The zero value is ready.
type bodyBudget struct{ used atomic.Int64 }

// Bind reads the JSON body into target, whatever its Content-Type. An unknown
// field is an error.
func (c *Call) Bind(target any) error { return c.bind(target, true) }

// BindLenient is like [Call.Bind], for bodies to which other people's clients add fields.
func (c *Call) BindLenient(target any) error { return c.bind(target, false) }

// finish gives back what the call has reserved.
func (c *Call) finish() {
	if c.reserved > 0 {
		c.budget.used.Add(-c.reserved)
		c.reserved = 0
	}
}

// bindDID reads the optional body of a release. The usual {"did":"…"} is taken
// as it stands, since decoding it would cost a tenth of the whole request.
func (c *Call) bindDID() (*string, error) {
	data, err := c.readBody()
	if err != nil || len(data) == 0 {
		return nil, err
	}
	rest, opens := bytes.CutPrefix(data, []byte(`{"did":"`))
	if value, closes := bytes.CutSuffix(rest, []byte(`"}`)); opens && closes {
		if did := string(value); isPlain(did) {
			return &did, nil
		}
	}
	var body api.ReleaseKeyRequest
	err = c.decode(data, &body, false)
	return body.DID, err
}

func (c *Call) bind(target any, strict bool) error {
	data, err := c.readBody()
	if err != nil {
		return err
	}
	return c.decode(data, target, strict)
}

func (c *Call) decode(data []byte, target any, strict bool) (err error) {
	text := ""
	if len(data) > 0 {
		if text, err = textfile.Decode(data); err != nil {
			return fault.BadRequest("the body is not UTF-8 text")
		}
	}
	if strings.TrimSpace(text) == "" {
		if c.Route.OptionalBody {
			return nil
		}
		return fault.BadRequest("the body is empty, and must be a JSON object")
	}
	decoder := json.NewDecoder(strings.NewReader(text))
	if strict {
		decoder.DisallowUnknownFields()
	}
	if err := decoder.Decode(target); err != nil {
		return fault.BadRequest("%s", describeJSONError(err))
	}
	if strings.TrimSpace(text[decoder.InputOffset():]) != "" {
		return fault.BadRequest("the body goes on after its JSON value")
	}
	return nil
}

func (c *Call) readBody() ([]byte, error) {
	request := c.Echo.Request()
	if request.ContentLength == 0 {
		return nil, nil
	}
	limit := cmp.Or(c.Route.MaxBody, api.MaxBody)
	if request.ContentLength > limit {
		return nil, tooLarge(limit)
	}
	var data []byte
	var err error
	if request.ContentLength > 0 && request.ContentLength <= smallBody {
		data = make([]byte, request.ContentLength)
		_, err = io.ReadFull(request.Body, data)
	} else {
		data, err = io.ReadAll(&budgetedReader{call: c, body: http.MaxBytesReader(c.Echo.Response().Writer, request.Body, limit)})
	}
	if err == nil {
		return data, nil
	}
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return nil, tooLarge(limit)
	}
	if _, ok := errors.AsType[*fault.Error](err); !ok {
		return nil, fault.BadRequest("the body was cut short, or came too slowly")
	}
	return nil, err
}

func tooLarge(limit int64) error {
	if limit%(1<<20) == 0 {
		return fault.TooLarge("the body is over the limit of %d MiB", limit>>20)
	}
	return fault.TooLarge("the body is over the limit of %d KiB", limit>>10)
}

// A budgetedReader pays for bytes as they arrive, so that merely announcing a
// large body reserves nothing.
type budgetedReader struct {
	call *Call
	body io.Reader
	read int64
}

func (r *budgetedReader) Read(p []byte) (int, error) {
	n, err := r.body.Read(p)
	if r.read += int64(n); r.read > smallBody {
		r.call.reserved += int64(n)
		if r.call.budget.used.Add(int64(n)) > maxBodyMemory {
			return n, fault.Unavailable("too many large requests are under way")
		}
	}
	return n, err
}

// describeJSONError never quotes a value, which could be a key.
func describeJSONError(err error) string {
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Sprintf("the body is not JSON: see byte %d", syntax.Offset)
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		field := mismatch.Field[strings.LastIndexByte(mismatch.Field, '.')+1:]
		return fmt.Sprintf("%.40s must be %s", cmp.Or(field, "the body"), jsonShape(mismatch.Type))
	}
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return "the body is not JSON: it ends too early"
	}
	if field, ok := strings.CutPrefix(err.Error(), "json: unknown field "); ok {
		return fmt.Sprintf("unknown field %.24q", strings.Trim(field, `"`))
	}
	return fmt.Sprintf("%.200s", err)
}

func jsonShape(t reflect.Type) string {
	switch kind := t.Kind(); {
	case kind == reflect.String:
		return "a string"
	case kind == reflect.Bool:
		return "true or false"
	case kind >= reflect.Int && kind <= reflect.Uint64:
		return "a whole number"
	case kind == reflect.Slice:
		return "a list"
	default:
		return "a JSON object"
	}
}
