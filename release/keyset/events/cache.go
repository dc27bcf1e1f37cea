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
	"github.com/keyturn/keyturn/internal/safefile"
	"github.com/keyturn/keyturn/internal/wire"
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
	Server         string      `json:"server"`
	UUID           string      `json:"uuid"`
	Key            wire.Secret `json:"key"`
	Naddr          string      `json:"naddr"`
	EventCreatedAt int64       `json:"eventCreatedAt"`
	SavedAt        time.Time   `json:"savedAt"`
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

// cachedKeys are by created_at.
type cachedKeys map[int64][]Key

func (c *Cache) load(server string) (cachedKeys, error) {
	if c == nil {
		return nil, nil
	}
	records, err := c.fresh()
	keys := cachedKeys{}
	for _, r := range records {
		if r.Server == server {
			event := Event{r.UUID, r.Naddr, time.Unix(r.EventCreatedAt, 0).UTC()}
			keys[r.EventCreatedAt] = append(keys[r.EventCreatedAt], Key{event, escrow.Key(r.Key)})
		}
	}
	return keys, err
}

// find needs both the naddr and the time to match. Only the server knows which version is the newest.
func (keys cachedKeys) find(event Event) (Key, bool) {
	for _, key := range keys[event.CreatedAt.Unix()] {
		if (event.Naddr == "") == (key.Naddr == "") && event.names(key.Event) {
			return key, true
		}
	}
	return Key{}, false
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
	type version struct {
		uuid      string
		createdAt int64
	}
	added := map[version]cacheRecord{}
	for _, key := range keys {
		added[version{key.UUID, key.CreatedAt.Unix()}] = cacheRecord{server, key.UUID, key.Key[:], key.Naddr, key.CreatedAt.Unix(), time.Now()}
	}
	records = slices.DeleteFunc(records, func(r cacheRecord) bool { return added[version{r.UUID, r.EventCreatedAt}].Server == r.Server })
	for _, record := range added {
		records = append(records, record)
	}
	data, err := json.Marshal(cacheFile{cacheFormat, records[max(0, len(records)-maxCacheRecords):]})
	if err == nil {
		err = os.MkdirAll(filepath.Dir(c.path), 0o700)
	}
	if err != nil {
		return err
	}
	return safefile.Write(c.path, data, 0o600)
}
