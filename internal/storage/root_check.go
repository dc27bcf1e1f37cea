package storage

import (
	"context"

	"github.com/keyturn/keyturn/escrow/atrest"
	"github.com/keyturn/keyturn/internal/storage/rootkey"
)

// A keyringHolder is a store from [atrest.Open].
type keyringHolder interface {
	CheckRootKey(context.Context) error
	WrappedKeyring() []byte
}

// CheckRootKey fails if the root key, as it is now, would not open a store from [OpenToServe] again.
func CheckRootKey(ctx context.Context, store atrest.Store) error {
	if holder := keyringOf(store); holder != nil {
		return holder.CheckRootKey(ctx)
	}
	return nil // the node is not ready, and says why
}

// RootKeyID returns the id of the root key that a store from [OpenToServe] is under, once that is known.
func RootKeyID(store atrest.Store) string {
	if holder := keyringOf(store); holder != nil {
		return rootkey.IDOf(holder.WrappedKeyring())
	}
	return ""
}

// keyringOf returns nil until etcd has answered.
func keyringOf(store atrest.Store) keyringHolder {
	if lazy, onEtcd := store.(*lazyStore); onEtcd {
		opened := lazy.opened.Load()
		if opened == nil {
			return nil
		}
		store = *opened
	}
	return store.(keyringHolder)
}
