package client

import (
	"errors"
	"fmt"
	"slices"

	"filippo.io/age/plugin"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/agewrap"
	"github.com/keyturn/keyturn/keywrap"
)

// didCopyBytes is what a DID and its copy take in a request.
const didCopyBytes = 200

// mostCopyBytes is the most that a copy for that recipient takes in a request or an answer.
func mostCopyBytes(name string) int {
	if agewrap.Is(name) {
		return didCopyBytes + agewrap.MaxSize*4/3
	}
	return didCopyBytes
}

// WithPluginUI returns a client whose age plugins talk to the user through ui when keys are wrapped to their
// recipients. Without it, a plugin that has a question fails.
func (c *Client) WithPluginUI(ui *plugin.ClientUI) *Client {
	changed := *c
	changed.pluginUI = ui
	return &changed
}

// recipients are those that one call wraps keys to.
type recipients struct {
	names []string
	wraps []func(key *escrow.Key, id string) ([]byte, error)
	// bytes is what the copies of one key take in a request.
	bytes int
}

// nameRecipients returns the name of each recipient once, and beside it the recipient as it was given.
func nameRecipients(given []string) (names, texts []string, err error) {
	if len(given) == 0 {
		return nil, nil, errors.New("no recipient is named")
	}
	for _, text := range given {
		name, err := nameRecipient(text)
		if err != nil {
			return nil, nil, err
		}
		if !slices.Contains(names, name) {
			names, texts = append(names, name), append(texts, text)
		}
	}
	return names, texts, nil
}

func nameRecipient(text string) (string, error) {
	if agewrap.Is(text) {
		return agewrap.Name(text)
	}
	signing, err := bridge.ParseDID(text)
	if err != nil {
		return "", err
	}
	return bridge.DID(signing), nil
}

// newRecipients runs the plugin of each recipient that has one, once.
func (c *Client) newRecipients(given []string) (to recipients, err error) {
	var texts []string
	if to.names, texts, err = nameRecipients(given); err != nil {
		return to, err
	}
	for i, text := range texts {
		if !agewrap.Is(text) {
			err = to.addDID(text)
		} else if err = to.addAge(text, to.names[i], c.pluginUI); err != nil {
			err = fmt.Errorf("wrapping to recipient %d: %w", i+1, err)
		}
		if err != nil {
			return to, err
		}
	}
	return to, nil
}

func (r *recipients) addDID(did string) error {
	signing, err := bridge.ParseDID(did)
	if err != nil {
		return err
	}
	public, err := bridge.PublicKey(signing)
	r.bytes += didCopyBytes
	r.wraps = append(r.wraps, func(key *escrow.Key, id string) ([]byte, error) {
		return keywrap.Wrap(key[:], public, id)
	})
	return err
}

func (r *recipients) addAge(recipient, name string, ui *plugin.ClientUI) error {
	wrapper, err := agewrap.NewWrapper(recipient, ui)
	if err != nil {
		return err
	}
	r.bytes += len(name) + wrapper.Size()*4/3
	r.wraps = append(r.wraps, func(key *escrow.Key, id string) ([]byte, error) { return wrapper.Wrap(key, id), nil })
	return nil
}

// wrap returns a copy for each recipient, in order.
func (r *recipients) wrap(key *escrow.Key, id string) (copies [][]byte, err error) {
	copies = make([][]byte, len(r.wraps))
	for i := 0; i < len(copies) && err == nil; i++ {
		copies[i], err = r.wraps[i](key, id)
	}
	return copies, err
}
