package events

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/files/safefile"
	"github.com/keyturn/keyturn/release/api"
)

const (
	cacheFormat     = "keyturn-event-keys/1"
	maxCacheRecords = 100_000
)

// A Cache keeps released keys in a file that only its user can read. A cached key
// goes on working after its event is revoked, until it is too old.
type Cache struct {
	path   string
	maxAge time.Duration
	mu     sync.Mutex
}

// NewCache returns a cache in the file at path, which need not exist yet.
func NewCache(path string, maxAge time.Duration) *Cache { return &Cache{path: path, maxAge: maxAge} }

type cacheFile struct {
	Format  string        `json:"format"`
	Records []cacheRecord `json:"records"`
}

type cacheRecord struct {
	Server         string     `json:"server"`
	UUID           string     `json:"uuid"`
	Key            api.Secret `json:"key"`
	Naddr          string     `json:"naddr"`
	EventCreatedAt int64      `json:"eventCreatedAt"`
	SavedAt        time.Time  `json:"savedAt"`
}

// fresh returns the records that are neither too old nor, with the clock set back, from the future.
func (c *Cache) fresh() ([]cacheRecord, error) {
	data, err := os.ReadFile(c.path)
	if errors.Is(err, fs.ErrNotExist) || (err == nil && len(data) == 0) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var file cacheFile
	// Anything else may be a file of the user's that was named by mistake.
	if json.Unmarshal(data, &file) != nil || file.Format != cacheFormat {
		return nil, fmt.Errorf("%s is not a cache of event keys: delete it, or name another file", c.path)
	}
	return slices.DeleteFunc(file.Records, func(record cacheRecord) bool {
		age := time.Since(record.SavedAt)
		return age < 0 || age >= c.maxAge || len(record.Key) != escrow.KeySize
	}), nil
}

// A version is an [Event] in canonical form, so that equal events compare equal.
type version struct {
	uuid, coordinate string
	createdAt        int64
}

// load returns one server's cached keys, by version with and without the uuid. The naddr and the
// time must always match, so a request for the newest version is never answered from the cache.
func (c *Cache) load(server string) (map[version]Key, error) {
	if c == nil {
		return nil, nil
	}
	records, err := c.fresh()
	keys := map[version]Key{}
	for _, r := range records {
		if r.Server != server {
			continue
		}
		key := Key{Event{r.UUID, r.Naddr, time.Unix(r.EventCreatedAt, 0).UTC()}, escrow.Key(r.Key)}
		if v, err := key.version(); err == nil {
			keys[v], keys[version{"", v.coordinate, v.createdAt}] = key, key
		}
	}
	return keys, err
}

// prepare fails if the cache cannot be written, before a release is used up.
func (c *Cache) prepare() error {
	if c == nil {
		return nil
	}
	if err := os.MkdirAll(filepath.Dir(c.path), 0o700); err != nil {
		return err
	}
	file, err := safefile.Create(c.path, 0o600)
	if err == nil {
		file.Discard()
	}
	return err
}

func (c *Cache) save(server string, keys []Key) error {
	if c == nil || len(keys) == 0 {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	records, err := c.fresh()
	if err != nil {
		return err
	}
	added := map[version]cacheRecord{}
	for _, key := range keys {
		at := key.CreatedAt.Unix()
		added[version{key.UUID, "", at}] = cacheRecord{server, key.UUID, key.Key[:], key.Naddr, at, time.Now()}
	}
	records = slices.DeleteFunc(records, func(r cacheRecord) bool {
		return added[version{r.UUID, "", r.EventCreatedAt}].Server == r.Server
	})
	for _, record := range added {
		records = append(records, record)
	}
	data, err := json.Marshal(cacheFile{cacheFormat, records[max(0, len(records)-maxCacheRecords):]})
	if err != nil {
		return err
	}
	return safefile.Write(c.path, data, 0o600)
}
