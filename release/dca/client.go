package dca

import (
	"context"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fetch"
	"github.com/keyturn/keyturn/internal/text/redact"
	"github.com/keyturn/keyturn/release/dca/internal/blob"
	"github.com/keyturn/keyturn/release/dca/internal/claims"
)

// ErrTampered means that an item does not belong to its page, or does not
// decrypt with the key that its issuer returned.
var ErrTampered = errors.New("the page has been altered")

// A Client unlocks pages at one issuer, and remembers the wrap keys that it
// gets. It is safe for concurrent use, must not be copied, and prints as redacted.
type Client struct {
	redact.Always

	// UnlockURL is the issuer's route, such as https://keys.example.com/dca/unlock.
	// Tokens go only there, whatever a page or a redirect says.
	UnlockURL string
	// Token is the reader's bearer token, if there is one.
	Token string
	// Issuer is the issuer's name in manifests. It may be left out when a
	// manifest has one issuer, or one with this UnlockURL.
	Issuer string
	// BoundKey, if set, makes the issuer encrypt its answers to this key.
	BoundKey *rsa.PrivateKey
	// CacheDir, if set, keeps wrap keys in private files for other processes.
	CacheDir string
	// PlainHTTP allows an http:// URL beyond loopback, which exposes tokens and keys.
	PlainHTTP bool
	// HTTPClient is by default one that gives up after 30 seconds.
	HTTPClient *http.Client

	mu       sync.Mutex
	wrapKeys map[wrapKeyID]escrow.Key
}

// Unlock returns the items that the reader may have, in order of name. If that
// is none of them, the error is a [*RefusedError]. Items that cached wrap keys
// open need no request, and are returned even beside an error about the others.
func (c *Client) Unlock(ctx context.Context, m *Manifest) ([]Item, error) {
	return c.UnlockShared(ctx, m, "")
}

// UnlockShared is like [Client.Unlock], and also presents a share token.
func (c *Client) UnlockShared(ctx context.Context, m *Manifest, shareToken string) ([]Item, error) {
	items, err := lockedItems(m)
	if err != nil {
		return nil, err
	}
	var opened []Item
	for name, item := range items {
		if plain, ok := item.openWithWrapKeys(c.cached); ok {
			opened = append(opened, plain)
			delete(items, name)
		}
	}
	if len(items) > 0 {
		var granted []Item
		granted, err = c.ask(ctx, m, items, shareToken)
		if refused, ok := errors.AsType[*RefusedError](err); ok && !refused.Temporary() && len(opened) > 0 {
			err = nil
		}
		opened = append(opened, granted...)
	}
	slices.SortFunc(opened, func(a, b Item) int { return strings.Compare(a.Name, b.Name) })
	return opened, err
}

// ask gets keys for the items from the issuer, and opens those that it grants.
func (c *Client) ask(ctx context.Context, m *Manifest, items map[string]lockedItem, shareToken string) ([]Item, error) {
	issuer, err := c.choose(m)
	if err != nil {
		return nil, err
	}
	request := UnlockRequest{ResourceJWT: m.ResourceJWT, IssuerJWT: issuer.IssuerJWT, ShareToken: shareToken}
	for _, entry := range issuer.Keys {
		if _, wanted := items[entry.Name()]; wanted {
			request.Keys = append(request.Keys, entry)
		}
	}
	var answer UnlockResponse
	if len(request.Keys) > 0 {
		if answer, err = c.post(ctx, request); err != nil {
			return nil, err
		}
	}
	var opened []Item
	learned := map[wrapKeyID]escrow.Key{}
	for _, entry := range answer.Keys {
		item, wanted := items[entry.Name()]
		if !wanted {
			continue
		}
		delete(items, item.name)
		plain, err := c.open(item, entry, learned)
		if err != nil {
			return nil, err
		}
		opened = append(opened, plain)
	}
	if len(opened) == 0 {
		return nil, &RefusedError{Status: http.StatusNotFound}
	}
	c.cache(learned)
	return opened, nil
}

// open decrypts an item with the issuer's answer, and adds its wrap keys to learned.
func (c *Client) open(item lockedItem, granted KeyEntry, learned map[wrapKeyID]escrow.Key) (plain Item, err error) {
	for _, wrapKey := range granted.WrapKeys {
		if learned[wrapKeyID{item.publisher, item.scope, wrapKey.Kid}], err = c.received(wrapKey.Key); err != nil {
			return Item{}, err
		}
	}
	plain, ok := item.openWithWrapKeys(func(id wrapKeyID) (escrow.Key, bool) {
		key, ok := learned[id]
		return key, ok
	})
	if !ok && granted.ContentKey != "" {
		key, err := c.received(granted.ContentKey)
		if err != nil {
			return Item{}, err
		}
		plain, ok = item.open(key)
	}
	if !ok {
		return Item{}, fmt.Errorf("%w: the item %q does not decrypt with the issuer's key", ErrTampered, item.name)
	}
	return plain, nil
}

// choose returns the manifest's entry for the client's issuer.
func (c *Client) choose(m *Manifest) (IssuerEntry, error) {
	names := slices.Sorted(maps.Keys(m.Issuers))
	if c.Issuer != "" {
		if entry, ok := m.Issuers[c.Issuer]; ok {
			return entry, nil
		}
		return IssuerEntry{}, fmt.Errorf("the page has no issuer %q, only %q", c.Issuer, names)
	}
	candidates := slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		return len(names) > 1 && m.Issuers[name].UnlockURL != c.UnlockURL
	})
	if len(candidates) != 1 {
		return IssuerEntry{}, fmt.Errorf("the page has the issuers %q: name the one to use", names)
	}
	return m.Issuers[candidates[0]], nil
}

// A lockedItem is an item whose additional data names the page that it is on.
type lockedItem struct {
	Content
	publisher, name, scope string
}

// lockedItems checks each item's additional data against the resourceJWT. Without
// that, an item could be copied to another page along with its additional data.
func lockedItems(m *Manifest) (map[string]lockedItem, error) {
	domain, resourceID, err := m.Resource()
	if err != nil {
		return nil, err
	}
	publisher, err := claims.Domain(domain)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNoManifest, err)
	}
	items := map[string]lockedItem{}
	for name, content := range m.Content {
		scope, ok := strings.CutPrefix(content.AAD, additionalData(domain, resourceID, name, ""))
		if !ok {
			return nil, fmt.Errorf("%w: the item %q was encrypted for another page or name", ErrTampered, name)
		}
		items[name] = lockedItem{content, publisher, name, scope}
	}
	return items, nil
}

func (item lockedItem) open(contentKey escrow.Key) (Item, bool) {
	content, err := blob.Open(contentKey, item.IV, item.Ciphertext, item.AAD)
	return Item{Name: item.name, Scope: item.scope, ContentType: item.ContentType, Content: content}, err == nil
}

func (item lockedItem) openWithWrapKeys(find func(wrapKeyID) (escrow.Key, bool)) (Item, bool) {
	for _, wrapped := range item.WrappedContentKey {
		wrapKey, ok := find(wrapKeyID{item.publisher, item.scope, wrapped.Kid})
		if !ok {
			continue
		}
		key, err := blob.Open(wrapKey, wrapped.IV, wrapped.Ciphertext, "")
		if err == nil && len(key) == escrow.KeySize {
			return item.open(escrow.Key(key))
		}
	}
	return Item{}, false
}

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
