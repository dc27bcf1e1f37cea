package server

import (
	"github.com/keyturn/keyturn/escrow/atrest"
	"github.com/keyturn/keyturn/internal/storage/rootkey"
)

// RootKeyFile returns the root key in the file at path, which must be outside
// [Config.DataDir]. [Open] makes the file if both it and the store are new.
func RootKeyFile(path string) atrest.RootKey { return rootkey.File(path) }

// Transit says where a key is in the transit engine of Vault or OpenBao. It prints as redacted.
type Transit struct {
	redacted
	// Key is "name" or "mount/name". URL must be https beyond loopback.
	URL, Key          string
	Namespace, CAFile string
	// The first of these that is set signs in: an AppRole, a token file, a token.
	RoleID, SecretIDFile, TokenFile, Token string
}

// TransitKey returns a root key that never leaves the transit engine. It sends nothing yet.
func TransitKey(t Transit) (atrest.RootKey, error) {
	return rootkey.NewTransit(rootkey.TransitConfig{
		URL: t.URL, Key: t.Key, Namespace: t.Namespace, CAFile: t.CAFile,
		RoleID: t.RoleID, SecretIDFile: t.SecretIDFile, TokenFile: t.TokenFile, Token: t.Token,
	})
}
