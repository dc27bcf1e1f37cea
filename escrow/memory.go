package escrow

import (
	"bytes"
	"context"
	"maps"
	"sync"
)

// NewMemoryStore returns a [Store] that lasts as long as the process.
func NewMemoryStore() Store {
	return &memoryStore{items: map[string]Item{}}
}

type memoryStore struct {
	mu      sync.Mutex
	items   map[string]Item
	version int64
}

func (s *memoryStore) Get(_ context.Context, name string) (Item, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	item := s.items[name]
	return Item{Name: name, Value: bytes.Clone(item.Value), Version: item.Version}, nil
}

func (s *memoryStore) Scan(_ context.Context, visit func(Item) error) (int64, error) {
	s.mu.Lock()
	items, version := maps.Clone(s.items), s.version
	s.mu.Unlock()
	for _, item := range items {
		item.Value = bytes.Clone(item.Value)
		if err := visit(item); err != nil {
			return 0, err
		}
	}
	return version, nil
}

func (s *memoryStore) Commit(_ context.Context, conditions []Condition, writes []Item) (int64, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, condition := range conditions {
		if s.items[condition.Name].Version != condition.Version {
			return 0, ErrStale
		}
	}
	s.version++
	for _, write := range writes {
		s.items[write.Name] = Item{Name: write.Name, Value: bytes.Clone(write.Value), Version: s.version}
	}
	return s.version, nil
}

func (*memoryStore) Limits() Limits { return Limits{Items: 10_000, Bytes: 64 << 20} }

func (*memoryStore) Close() error { return nil }
