package dca

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync"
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

// A wrapKeyCache keeps keys in memory and, given a folder, in files. Losing one
// costs only a request, so it reports no errors.
type wrapKeyCache struct {
	mu   sync.Mutex
	keys map[wrapKeyID]escrow.Key
}

func (c *wrapKeyCache) get(dir string, id wrapKeyID) (escrow.Key, bool) {
	c.mu.Lock()
	key, ok := c.keys[id]
	c.mu.Unlock()
	if ok || dir == "" {
		return key, ok
	}
	saved, _ := os.ReadFile(filepath.Join(dir, id.fileName()))
	key, err := escrow.KeyFromBytes(saved)
	return key, err == nil
}

func (c *wrapKeyCache) put(dir string, keys map[wrapKeyID]escrow.Key) {
	c.mu.Lock()
	if c.keys == nil || len(c.keys) >= maxCachedKeys {
		c.keys = map[wrapKeyID]escrow.Key{}
	}
	maps.Copy(c.keys, keys)
	c.mu.Unlock()
	if dir == "" || len(keys) == 0 || os.MkdirAll(dir, 0o700) != nil {
		return
	}
	for id, key := range keys {
		_ = safefile.Write(filepath.Join(dir, id.fileName()), key[:], 0o600)
	}
	files, _ := os.ReadDir(dir)
	for _, file := range files {
		info, err := file.Info()
		if err == nil && strings.HasSuffix(file.Name(), cacheSuffix) && time.Since(info.ModTime()) > maxCacheAge {
			_ = os.Remove(filepath.Join(dir, file.Name()))
		}
	}
}
