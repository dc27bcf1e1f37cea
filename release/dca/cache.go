package dca

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/files/safefile"
)

const (
	maxCachedKeys = 4096
	// Publishers use a wrap key during two windows: first as the next key, then as the current one.
	maxCacheAge = 2 * maxRotation
	cacheSuffix = ".wrapkey1"
)

// A wrapKeyID names a wrap key. Scopes and kids repeat from one publisher to the next.
type wrapKeyID struct{ publisher, scope, kid string }

func (id wrapKeyID) fileName() string {
	return fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%q %q %q", id.publisher, id.scope, id.kid))) + cacheSuffix
}

// cached looks in memory, then in CacheDir. Losing a key costs only a request, so the cache reports no errors.
func (c *Client) cached(id wrapKeyID) (escrow.Key, bool) {
	c.mu.Lock()
	key, ok := c.wrapKeys[id]
	c.mu.Unlock()
	if ok || c.CacheDir == "" {
		return key, ok
	}
	saved, _ := os.ReadFile(filepath.Join(c.CacheDir, id.fileName()))
	key, err := escrow.KeyFromBytes(saved)
	return key, err == nil
}

func (c *Client) cache(keys map[wrapKeyID]escrow.Key) {
	c.mu.Lock()
	if c.wrapKeys == nil || len(c.wrapKeys) >= maxCachedKeys {
		c.wrapKeys = map[wrapKeyID]escrow.Key{}
	}
	maps.Copy(c.wrapKeys, keys)
	c.mu.Unlock()
	if c.CacheDir == "" || len(keys) == 0 || os.MkdirAll(c.CacheDir, 0o700) != nil {
		return
	}
	for id, key := range keys {
		_ = safefile.Write(filepath.Join(c.CacheDir, id.fileName()), key[:], 0o600)
	}
	files, _ := os.ReadDir(c.CacheDir)
	for _, file := range files {
		info, err := file.Info()
		if err == nil && strings.HasSuffix(file.Name(), cacheSuffix) && time.Since(info.ModTime()) > maxCacheAge {
			_ = os.Remove(filepath.Join(c.CacheDir, file.Name()))
		}
	}
}
