package bundle

import (
	"context"
	"errors"
	"fmt"
	"testing"
)

func TestPipelineKeepsBuffersApartWithinItsBudget(t *testing.T) {
	sizes := []int{30 << 20, 30 << 20, 30 << 20, 1, 70 << 20, 1, 40 << 20}
	for range 2 * maxInFlight {
		sizes = append(sizes, 1000)
	}
	finished := 0
	p := pipeline{count: len(sizes), bufferSize: func(i int) int { return sizes[i] }}
	p.work = func(_ context.Context, i int, buffer []byte) (func() error, error) {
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
	if err := p.run(t.Context()); err != nil || finished != len(sizes) {
		t.Fatalf("finished %d, error %v", finished, err)
	}
	if got := p.arenaSize(); got != 70<<20 {
		t.Errorf("an arena of %d bytes, want the largest entry's", got)
	}
	if p.count = 4; p.arenaSize() != memoryBudget {
		t.Errorf("an arena of %d bytes, want the budget", p.arenaSize())
	}
}

func TestPipelineReportsTheFirstFailure(t *testing.T) {
	first := errors.New("first")
	work := func(_ context.Context, i int, _ []byte) (func() error, error) {
		if i > 0 {
			return nil, errors.New("later")
		}
		return func() error { return first }, nil
	}
	err := (pipeline{count: 1000, bufferSize: func(int) int { return 0 }, work: work}).run(t.Context())
	if !errors.Is(err, first) {
		t.Fatalf("got %v", err)
	}
}
