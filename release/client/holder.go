package client

import (
	"context"
	"crypto/ed25519"
	"errors"

	"filippo.io/age"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/agewrap"
	"github.com/keyturn/keyturn/keywrap"
	"github.com/keyturn/keyturn/release/api"
)

// An AgeIdentity is an age identity and the recipient that keys were wrapped to. A plugin's identity does not
// reveal that.
type AgeIdentity struct {
	Identity  age.Identity
	Recipient string
}

// As returns a provider that asks for keys wrapped to identity's DID and unwraps
// them here. The identity itself is never sent. The provider is also an [escrow.Opener].
func (c *Client) As(identity ed25519.PrivateKey) escrow.Provider {
	return &unwrapper{c, []holder{didHolder(identity)}}
}

// AsAge is like [Client.As] for keys in wrapped custody to an age recipient. It asks as each identity in turn, until
// one is not refused. A key in plain escrow is refused to them all.
func (c *Client) AsAge(identities []AgeIdentity) escrow.Provider {
	return &unwrapper{c, ageHolders(identities)}
}

// A holder is a recipient with its private key.
type holder struct {
	name   string
	unwrap unwrapFunc
	// signer returns the key that signs a grant, given the holder's copy. A DID's needs none.
	signer func(own []byte) (ed25519.PrivateKey, error)
	err    error // what is wrong with the identity
}

func didHolder(identity ed25519.PrivateKey) holder {
	private, err := bridge.PrivateKey(identity)
	if err != nil {
		return holder{err: err}
	}
	return holder{
		name: bridge.DID(identity.Public().(ed25519.PublicKey)),
		unwrap: func(released api.ReleasedKey) ([]byte, error) {
			return keywrap.Unwrap(released.Wrapped, private, released.KeyID)
		},
		signer: func([]byte) (ed25519.PrivateKey, error) { return identity, nil },
	}
}

func ageHolders(identities []AgeIdentity) (holders []holder) {
	for _, identity := range identities {
		copies := agewrap.NewUnwrapper(identity.Identity)
		h := holder{signer: copies.Signer, unwrap: func(released api.ReleasedKey) ([]byte, error) {
			return copies.Unwrap(released.Wrapped, released.KeyID)
		}}
		if h.name, h.err = agewrap.Name(identity.Recipient); h.err == nil {
			h.err = copies.Ready()
		}
		holders = append(holders, h)
	}
	return holders
}

// tryHolders acts as each holder in turn, until one gets something done or fails for another reason than a
// refusal. If none does, a fault of an identity says more than the refusals of the others.
func tryHolders(holders []holder, act func(*holder) (done int, err error)) error {
	var unusable error
	refused := errors.New("no identity is given")
	for i := range holders {
		if holders[i].err != nil {
			unusable = holders[i].err
		} else if done, err := act(&holders[i]); done > 0 || !errors.Is(err, ErrNotFound) {
			return err
		} else {
			refused = err
		}
	}
	if unusable != nil {
		return unusable
	}
	return refused
}

// An unwrapper provides the keys that are wrapped to one of its holders.
type unwrapper struct {
	client  *Client
	holders []holder
}

func (u *unwrapper) Keys(ctx context.Context, ids []string) (keys []escrow.Key, err error) {
	err = tryHolders(u.holders, func(h *holder) (_ int, err error) {
		keys, err = u.client.release(ctx, ids, &h.name, h.unwrap)
		return len(keys), err
	})
	return keys, err
}

func (u *unwrapper) Open(ctx context.Context, ids []string) (keys []escrow.Key, err error) {
	err = tryHolders(u.holders, func(h *holder) (_ int, err error) {
		keys, err = u.client.open(ctx, ids, &h.name, h.unwrap)
		if refused, ok := errors.AsType[*escrow.RefusedError](err); ok {
			return refused.Index, err // a holder that has the first key is the right one
		}
		return len(keys), err
	})
	return keys, err
}
