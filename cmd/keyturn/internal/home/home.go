// Package home knows where keyturn keeps things for the current user.
package home

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"github.com/keyturn/keyturn/internal/files/safefile"
	"github.com/keyturn/keyturn/internal/files/textfile"
)

// Config returns the path of name in the user's configuration folder for keyturn.
func Config(name string) (string, error) {
	dir, err := os.UserConfigDir()
	if err != nil {
		return "", fmt.Errorf("there is no configuration folder: %w", err)
	}
	return filepath.Join(dir, "keyturn", name), nil
}

// Data returns the default folder for the store. It never holds a path that [Config] returns.
func Data() (string, error) {
	if dir := os.Getenv("XDG_DATA_HOME"); filepath.IsAbs(dir) {
		return filepath.Join(dir, "keyturn"), nil
	}
	switch runtime.GOOS {
	case "windows":
		dir, err := os.UserCacheDir() // %LocalAppData%
		return filepath.Join(dir, "keyturn", "data"), err
	case "darwin":
		return Config("data")
	}
	dir, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("there is no data folder, so give --data: %w", err)
	}
	return filepath.Join(dir, ".local", "share", "keyturn"), nil
}

// OperatorToken returns the saved operator token and its path. With create it
// makes one if there is none.
func OperatorToken(create bool) (token, path string, err error) {
	if path, err = Config("admin-token"); err != nil {
		return "", "", err
	}
	token, err = textfile.ReadValue(path)
	if !create || !errors.Is(err, fs.ErrNotExist) {
		return token, path, err
	}
	// The root key goes into this folder too, so its name must be durable.
	if err := safefile.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return "", "", err
	}
	// Of two first starts at once, both use the one that was saved.
	err = safefile.WriteNew(path, []byte("kto_"+rand.Text()+rand.Text()+"\n"), 0o600)
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return "", "", err
	}
	return OperatorToken(false)
}
