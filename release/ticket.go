package release

import (
	"context"
	"crypto/cipher"
	"crypto/rand"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"errors"
	"net/http"
	"strconv"
	"time"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

const (
	day          = 24 * time.Hour
	maxTicketTTL = 7 * day
	// A ticket is day(4) ‖ nonce(24) ‖ XChaCha20-Poly1305 of its JSON, with the lane as additional data.
	ticketDaySize    = 4
	ticketHeaderSize = ticketDaySize + chacha20poly1305.NonceSizeX
)

// A ticket is a caller, sealed. It holds no token, and nothing is stored for it.
type ticket struct {
	Identity   posture.Identity  `json:"i"`
	Credential string            `json:"c,omitempty"`
	Sender     *posture.Identity `json:"s,omitempty"`
	Edition    string            `json:"e"`
	Expires    int64             `json:"x"`
	// Operator ends the operator's tickets when its token is changed.
	Operator []byte `json:"o,omitempty"`
}

// Each day's tickets have a key of their own, so that a stolen backup forges none after a week.
func ticketKeyName(dayNumber uint32) string { return "ticket-key/" + strconv.Itoa(int(dayNumber)) }

// Ticket returns text for a URL that stands for the call's caller, where a player or a page can send no header.
//
// It is good only for releases from one edition, on the routes of the same lane that set [Route.Ticket]. The
// caller's standing and the keys' policy are checked at each of those. It ends after ttl, or with the caller's token.
func (s *Server) Ticket(call *Call, edition string, ttl time.Duration) (text string, expires time.Time, err error) {
	caller, now := &call.Caller, time.Now()
	if ttl <= 0 || ttl > maxTicketTTL {
		return "", expires, fault.BadRequest("ttl must be more than 0, and at most 7 days")
	}
	if err := s.runtime.Screen(call.Context(), call.Act()); err != nil {
		return "", expires, err
	}
	if !caller.Limit.Covers(escrow.KeyID(edition, "")) {
		return "", expires, fault.NotFound(posture.OutsideLimit)
	}
	if expires = now.Add(ttl); !caller.Expires.IsZero() && caller.Expires.Before(expires) {
		expires = caller.Expires
	}
	t := ticket{
		Identity: caller.Identity, Credential: caller.Credential, Sender: caller.Sender,
		Edition: edition, Expires: expires.UnixMilli(), Operator: s.operatorMark(caller.Role),
	}
	plaintext, err := json.Marshal(t)
	if err != nil {
		return "", expires, err
	}
	today := uint32(now.Unix() / int64(day.Seconds()))
	aead, err := s.ticketCipher(call.Context(), today)
	if errors.Is(err, escrow.ErrNoSuchKey) {
		if err = s.makeTicketKey(call.Context(), today); err == nil {
			aead, err = s.ticketCipher(call.Context(), today)
		}
	}
	if err != nil {
		return "", expires, err
	}
	header := make([]byte, ticketHeaderSize)
	binary.BigEndian.PutUint32(header, today)
	_, _ = rand.Read(header[ticketDaySize:])
	sealed := aead.Seal(header, header[ticketDaySize:], plaintext, []byte(call.Route.Lane))
	return base64.RawURLEncoding.EncodeToString(sealed), time.UnixMilli(t.Expires).UTC(), nil
}

// setTicketHeaders keeps an address that holds a ticket from other sites. A page of any origin may read
// the answer, since it can ask only if it has the ticket.
func setTicketHeaders(header http.Header) {
	header.Set("Referrer-Policy", "no-referrer")
	header.Set("X-Robots-Tag", "noindex, nofollow")
	header.Set("Access-Control-Allow-Origin", "*")
}

// sentenceFor words a failure for a person whose browser shows an address with a ticket.
func sentenceFor(failure api.Error) string {
	if failure.Retryable {
		return "This page cannot be shown just now. Try again in a moment.\n"
	}
	return "This page is not available. Go back, or open your link again.\n"
}

func (s *Server) operatorMark(role posture.Role) []byte {
	if role != posture.Operator {
		return nil
	}
	return s.operatorHash[:8]
}

func (s *Server) makeTicketKey(ctx context.Context, dayNumber uint32) error {
	act := actors.Act{Caller: actors.Self(), Role: posture.Operator, Action: "ticket.key"}
	return s.runtime.Update(ctx, act, func(change *actors.Change) error {
		if name := ticketKeyName(dayNumber); change.Get(name) == nil {
			key := make([]byte, chacha20poly1305.KeySize)
			_, _ = rand.Read(key)
			change.Put(name, key)
		}
		return nil
	})
}

func (s *Server) ticketCipher(ctx context.Context, dayNumber uint32) (cipher.AEAD, error) {
	stored, err := s.runtime.Credential(ctx, ticketKeyName(dayNumber))
	if err != nil {
		return nil, err
	} else if !stored.Live() {
		return nil, escrow.ErrNoSuchKey
	}
	return chacha20poly1305.NewX(stored.Value())
}

// authenticateTicket is like [Server.authenticate].
func (s *Server) authenticateTicket(ctx context.Context, text, lane string) (actors.Caller, error) {
	invalid := actors.Caller{Rejected: posture.TokenInvalid}
	sealed, _ := base64.RawURLEncoding.Strict().DecodeString(text)
	if len(sealed) < ticketHeaderSize || base64.RawURLEncoding.EncodedLen(len(sealed)) != len(text) {
		return invalid, nil
	}
	dayNumber := binary.BigEndian.Uint32(sealed)
	if issued := time.Unix(int64(dayNumber)*int64(day.Seconds()), 0); time.Since(issued) > day+maxTicketTTL {
		return actors.Caller{Rejected: posture.TokenExpired}, nil
	}
	aead, err := s.ticketCipher(ctx, dayNumber)
	if errors.Is(err, escrow.ErrNoSuchKey) {
		return invalid, nil
	} else if err != nil {
		return actors.Caller{}, err
	}
	var t ticket
	plaintext, err := aead.Open(nil, sealed[ticketDaySize:ticketHeaderSize], sealed[ticketHeaderSize:], []byte(lane))
	if err != nil || json.Unmarshal(plaintext, &t) != nil ||
		string(t.Operator) != string(s.operatorMark(t.Identity.Role)) {
		return invalid, nil //nolint:nilerr // An error would mean that it cannot be checked now.
	}
	return actors.Caller{
		Identity: t.Identity, Credential: t.Credential, Sender: t.Sender, Expires: time.UnixMilli(t.Expires),
		Limit: &actors.Limit{Prefix: t.Edition, Exact: true, Lanes: []string{lane}},
	}, nil
}
