package bundle

import (
	"context"
	"errors"
	"fmt"
	"testing"
)

func TestPipelineKeepsBuffersApartWithinItsBudget(t *testing.T) {
	sizes := []int{30 << 20, 30 << 20, 30 << 20, 1, 70 << 20, 1, 40 << 20}
	for i := range 5000 { // enough to go round the arena several times
		sizes = append(sizes, 1+i*i%100_000)
	}
	entries := make([]Entry, len(sizes))
	for i, size := range sizes {
		entries[i].Size = int64(size)
	}
	finished := 0
	p := pipeline{entries: entries, bufferSize: func(i int) int { return sizes[i] }}
	p.work = func(_ context.Context, _, i int, buffer []byte) (func() error, error) {
		last := len(buffer) - 1
		buffer[0], buffer[last] = byte(i), byte(i)
		return func() error {
			if i != finished || cap(buffer) != sizes[i] || buffer[0] != byte(i) || buffer[last] != byte(i) {
				return fmt.Errorf("entry %d is out of order, or shared its buffer", i)
			}
			finished++
			return nil
		}, nil
	}
	if err := p.run(t.Context(), 4); err != nil || finished != len(sizes) {
		t.Fatalf("finished %d, error %v", finished, err)
	}
	if got := p.arenaSize(p.jobs(), 4); got != 70<<20 {
		t.Errorf("an arena of %d bytes, want the largest entry's", got)
	}
	p.entries = entries[:4]
	if got := p.arenaSize(p.jobs(), 4); got != memoryBudget {
		t.Errorf("an arena of %d bytes, want the budget", got)
	}
}

func TestPipelineReportsTheFirstFailure(t *testing.T) {
	first := errors.New("first")
	work := func(_ context.Context, _, i int, _ []byte) (func() error, error) {
		if i > 0 {
			return nil, errors.New("later")
		}
		return func() error { return first }, nil
	}
	p := pipeline{entries: make([]Entry, 1000), bufferSize: func(int) int { return 0 }, work: work}
	if err := p.run(t.Context(), 4); !errors.Is(err, first) {
		t.Fatalf("got %v", err)
	}
}
