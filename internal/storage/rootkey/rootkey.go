// Package rootkey holds the root key of a store: in a [File], or in the
// [Transit] engine of Vault or OpenBao.
package rootkey

import (
	"bytes"
	"context"
	"errors"

	"github.com/keyturn/keyturn/escrow/atrest"
)

// A Source is a root key that can be given a new version.
type Source interface {
	atrest.RootKey

	// Add makes a new version, durably, and keeps the older ones usable.
	Add(ctx context.Context) error

	// String says where the key is held.
	String() string
}

// From returns key as a Source.
func From(key atrest.RootKey) Source {
	switch key.(type) {
	case File, *Transit:
		return key.(Source)
	}
	return custom{key}
}

// custom is a root key from another program. Its own String is never called, since that could print the key.
type custom struct{ atrest.RootKey }

func (custom) String() string { return "the program's own root key" }

func (c custom) Add(ctx context.Context) error {
	if key, ok := c.RootKey.(interface{ Add(context.Context) error }); ok {
		return key.Add(ctx)
	}
	return errors.New("the program's own root key has no Add method")
}

// NewestID returns the id of the version that root wraps with.
func NewestID(ctx context.Context, root atrest.RootKey) (string, error) {
	wrapped, err := root.Wrap(ctx, []byte("keyturn"))
	return IDOf(wrapped), err
}

// IDOf returns the id of the version that wrapped a secret, which both sources
// put between the first two colons: "key:9f86d081884c7d65:…", "vault:v2:…".
func IDOf(wrapped []byte) string {
	if parts := bytes.SplitN(wrapped, []byte(":"), 3); len(parts) == 3 {
		return string(parts[1])
	}
	return ""
}

func isTransit(wrapped []byte) bool { return bytes.HasPrefix(wrapped, []byte("vault:")) }
