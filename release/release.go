package release

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/internal/delivery"
)

const keyPath = "/rcp/key/:id"

func (s *Server) releaseKey(call *Call) error {
	id := call.Param("id")
	if err := escrow.CheckID(id); err != nil {
		return err
	}
	did, err := call.bindDID()
	if err != nil {
		return err
	}
	recipient, answers, err := s.release(call, []string{id}, did)
	if err != nil {
		return err
	}
	released, err := recipient.Deliver(&answers[0])
	if err != nil {
		return err
	}
	return writeJSON(call.Echo, http.StatusOK, encodeReleased(&released))
}

func (s *Server) releaseKeys(call *Call) error {
	var body api.ReleaseKeysRequest
	if err := call.BindLenient(&body); err != nil {
		return err
	}
	if body.KeyIDs == nil {
		return fault.BadRequest("key_ids is missing")
	}
	if len(body.KeyIDs) > api.MaxKeysAsked {
		return fault.BadRequest("key_ids holds %d ids, and the limit is %d keys a batch release",
			len(body.KeyIDs), api.MaxKeysAsked)
	}
	for i, id := range body.KeyIDs {
		if err := escrow.CheckID(id); err != nil {
			return fmt.Errorf("key_ids[%d]: %w", i, err)
		}
	}
	recipient, answers, err := s.release(call, body.KeyIDs, body.DID)
	if err != nil {
		return err
	}
	batch := api.ReleasedKeys{Keys: make([]api.ReleasedKey, len(answers))}
	for i := range answers {
		if batch.Keys[i], err = recipient.Deliver(&answers[i]); err != nil {
			_, told := DescribeError(err)
			batch.Keys[i] = api.ReleasedKey{KeyID: body.KeyIDs[i], Error: &told}
		}
	}
	return call.Reply(batch)
}

func (s *Server) release(call *Call, ids []string, did *string) (delivery.Recipient, []actors.Answer, error) {
	recipient, err := parseCustodyRecipient(did)
	if err != nil {
		return recipient, nil, err
	}
	answers, err := s.runtime.Release(call.Context(), requestFor(recipient.DID, call.Caller, ids))
	return recipient, answers, err
}

// bindDID reads the optional body of a release. The usual {"did":"…"} is read without encoding/json,
// which would nearly double the time of BenchmarkReleaseHandler/wrapped.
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

// encodeReleased returns what json.Marshal would. Calling that for the usual answers adds a quarter
// to the time of BenchmarkReleaseHandler.
func encodeReleased(r *api.ReleasedKey) []byte {
	raw, wrapped := len(r.Key) > 0, len(r.Wrapped) > 0
	if raw == wrapped || wrapped == (r.DID == "") || r.Algo == "" || r.Error != nil ||
		!isPlain(r.KeyID) || !isPlain(r.Algo) || !isPlain(r.DID) {
		encoded, _ := json.Marshal(*r)
		return encoded
	}
	out := make([]byte, 0, 128+len(r.KeyID)+3*len(r.DID))
	out = append(append(out, `{"key_id":"`...), r.KeyID...)
	out = append(append(out, `","algo":"`...), r.Algo...)
	if raw {
		out = base64.StdEncoding.AppendEncode(append(out, `","key":"`...), r.Key)
	} else {
		out = append(append(out, `","did":"`...), r.DID...)
		out = base64.StdEncoding.AppendEncode(append(out, `","wrapped":"`...), r.Wrapped)
	}
	return append(out, `"}`...)
}

// isPlain reports whether text needs no escaping in a JSON string.
func isPlain(text string) bool {
	for i := range len(text) {
		if !plainBytes[text[i]] {
			return false
		}
	}
	return true
}

var plainBytes = func() (plain [256]bool) {
	for c := ' '; c <= '~'; c++ {
		plain[c] = !strings.ContainsRune(`"\<>&`, c)
	}
	return plain
}()
