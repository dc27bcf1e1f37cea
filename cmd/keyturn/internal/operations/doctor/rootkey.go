package doctor

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"

	"github.com/keyturn/keyturn/escrow/atrest"
	"github.com/keyturn/keyturn/internal/storage/rootkey"
)

func (e *exam) examineRootKey(ctx context.Context) {
	file, isFile := e.RootKey.(rootkey.File)
	remedy := "Check that the transit engine is up and unsealed, and that the token may encrypt and decrypt."
	if isFile {
		remedy = "Put the file back from your copy, and let the server's user read it."
		e.examinePrivacy(checkRootKey, string(file))
	}
	shown, err := e.tryRootKey(ctx)
	switch {
	case errors.Is(err, rootkey.ErrMissing) && e.noStore:
		e.add(checkRootKey, Skipped, "", "There is no %s. keyturn serve makes one with a new store.", file)
	case err != nil:
		e.fail(checkRootKey, err, remedy)
	default:
		e.add(checkRootKey, OK, "", "The root key in %s %s.", e.RootKey, shown)
	}
}

// tryRootKey returns the most that can be shown of the key.
func (e *exam) tryRootKey(ctx context.Context) (shown string, err error) {
	// A store that opens proves only that the key unwraps. Backups and the journal need it to wrap too.
	wrapped, err := e.RootKey.Wrap(ctx, []byte("keyturn doctor"))
	if err == nil {
		_, err = e.RootKey.Unwrap(ctx, wrapped)
	}
	switch file, isFile := e.RootKey.(rootkey.File); {
	case err != nil:
		return "", err
	case e.ciphertext != nil:
		e.store, err = atrest.Open(ctx, e.ciphertext, e.RootKey)
		return "opens the store", err
	case e.status == nil || (!isFile && e.status.RootKeyID == ""):
		return "encrypts and decrypts, but was not tried on the store", nil
	case isFile && e.status.RootKeyID != "":
		ids, err := file.IDs(ctx)
		if err == nil && !slices.Contains(ids, e.status.RootKeyID) {
			err = fmt.Errorf("%w: the server's store is under the key %s, and %s does not hold it",
				atrest.ErrWrongRootKey, e.status.RootKeyID, file)
		}
		return "is the one that the server's store is under, " + e.status.RootKeyID, err
	}
	return "", fmt.Errorf("%w: the server's store is under another kind of key", atrest.ErrWrongRootKey)
}

// examinePrivacy lets a group read the file, since that is how a service is given its secrets.
func (e *exam) examinePrivacy(check, path string) {
	const others, groupWrite = 0o006, 0o020
	info, err := os.Stat(path)
	if err == nil && runtime.GOOS != "windows" && info.Mode().Perm()&(others|groupWrite) != 0 {
		e.add(check, Failed, fmt.Sprintf("Run chmod g-w,o= %s. If others may have read it, replace the key.", path),
			"%s has the mode %03o, so it is not private.", path, info.Mode().Perm())
	}
}
