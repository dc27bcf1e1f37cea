package jwtauth

import (
	"strings"
	"sync"
	"time"
)

const (
	// cacheLimit holds some 30,000 ordinary RS256 tokens.
	cacheLimit = 32 << 20
	// entryOverhead is about what an entry takes beside its token.
	entryOverhead = 384
	// evictionSample is how many entries compete to be evicted.
	evictionSample = 8
)

// A cache maps whole tokens to what they proved, within a limit in bytes. A hit
// is one map look-up with no bookkeeping. In return, eviction knows nothing of
// use, and takes the token nearest its end out of a random few.
type cache struct {
	mu      sync.RWMutex
	entries map[string]*verified
	size    int
	limit   int
}

func (c *cache) get(token string) *verified {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.entries[token]
}

func (c *cache) put(token string, known *verified, now time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.entries == nil {
		c.entries = make(map[string]*verified)
	}
	c.removeLocked(token)
	c.entries[strings.Clone(token)] = known
	c.size += len(token) + entryOverhead
	if victim, expires := c.sample(); !now.Before(expires) {
		c.removeLocked(victim)
	}
	for c.size > c.limit {
		victim, _ := c.sample()
		c.removeLocked(victim)
	}
}

// sample relies on Go starting each walk over a map at a random place.
func (c *cache) sample() (token string, expires time.Time) {
	seen := 0
	for candidate, known := range c.entries {
		if seen == 0 || known.expires.Before(expires) {
			token, expires = candidate, known.expires
		}
		if seen++; seen == evictionSample {
			break
		}
	}
	return token, expires
}

func (c *cache) remove(token string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.removeLocked(token)
}

func (c *cache) removeLocked(token string) {
	if _, ok := c.entries[token]; ok {
		delete(c.entries, token)
		c.size -= len(token) + entryOverhead
	}
}
