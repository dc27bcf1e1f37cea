package bundle

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
)

const (
	memoryBudget = 64 << 20
	// streamBudget keeps a seal that streams under 64 MiB in all.
	streamBudget = 8 << 20

	// A job has at most this many entries, and this much content unless it has only one.
	jobEntries = 64
	jobBytes   = 256 << 10
	// jobsPerWorker is how far the workers may run ahead of the caller.
	jobsPerWorker = 8
)

// A pipeline works on entries in parallel and finishes them in order, so the
// error it returns is that of the first entry that fails. BenchmarkManySmallFiles
// shows how little of the CPU time stays on the caller's goroutine.
//
// The entries' buffers are slices of one block of memory, the arena, which is used as a
// ring. Its size is at most memoryBudget, or that of the largest buffer. Buffers left to
// the garbage collector would double the peak.
type pipeline struct {
	entries []Entry
	// budget, if set, takes the place of memoryBudget.
	budget int
	// singly makes each entry a job, so that work starts on them in order.
	singly bool
	// bufferSize returns the size of the buffer that work gets for entry i.
	bufferSize func(i int) int
	// work runs on one of the workers, which are numbered from 0. The function it
	// returns runs on the caller's goroutine, and may still use the buffer.
	work func(ctx context.Context, worker, i int, buffer []byte) (finish func() error, err error)
}

// A job is some consecutive entries for one worker. Workers then seldom wait to be woken, or for
// each other's lock on a folder (BenchmarkSourceTree).
type job struct {
	first, count int
	offset, size int // of its part of the arena

	finishes []func() error // of the entries before the first that failed
	done     chan error
}

func (p pipeline) run(ctx context.Context, workers int) error {
	jobs := p.jobs()
	arena, release, err := newArena(p.arenaSize(jobs, workers))
	if err != nil {
		return fmt.Errorf("no memory for the largest entry: %w", err)
	}
	defer release()

	ctx, cancel := context.WithCancel(ctx)
	queue := make(chan *job, workers*jobsPerWorker)
	var running sync.WaitGroup
	for worker := range min(len(jobs), workers) {
		running.Go(func() {
			for j := range queue {
				j.done <- p.do(ctx, worker, j, arena[j.offset:])
			}
		})
	}
	defer func() { cancel(); close(queue); running.Wait() }()

	finished, offset := 0, 0
	for n, next := range jobs {
		if offset+next.size > len(arena) {
			offset = 0
		}
		next.offset, offset = offset, offset+next.size
		for ; n-finished == cap(queue) || slices.ContainsFunc(jobs[finished:n], next.overlaps); finished++ {
			if err := jobs[finished].finish(); err != nil {
				return err
			}
		}
		queue <- next
	}
	for _, j := range jobs[finished:] {
		if err := j.finish(); err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (p pipeline) jobs() (jobs []*job) {
	var last *job
	var content int64
	for i, entry := range p.entries {
		content += entry.Size
		if last == nil || p.singly || last.count == jobEntries || content > jobBytes {
			last, content = &job{first: i, done: make(chan error, 1)}, entry.Size
			jobs = append(jobs, last)
		}
		last.count++
		last.size += p.bufferSize(i)
	}
	return jobs
}

// arenaSize is no more than keeps the workers busy, since fresh memory is slow (BenchmarkSourceTree).
func (p pipeline) arenaSize(jobs []*job, workers int) int {
	var total, largest int64
	for _, j := range jobs {
		total, largest = total+int64(j.size), max(largest, int64(j.size))
	}
	enough := int64(workers) * (largest + jobsPerWorker*jobBytes)
	return int(max(largest, min(total, enough, int64(cmp.Or(p.budget, memoryBudget)))))
}

func (p pipeline) do(ctx context.Context, worker int, j *job, free []byte) error {
	for i := j.first; i < j.first+j.count; i++ {
		if err := ctx.Err(); err != nil {
			return err
		}
		need := p.bufferSize(i)
		finish, err := p.work(ctx, worker, i, free[:need:need])
		if err != nil {
			return err
		}
		j.finishes, free = append(j.finishes, finish), free[need:]
	}
	return nil
}

func (j *job) overlaps(other *job) bool {
	return max(j.offset, other.offset) < min(j.offset+j.size, other.offset+other.size)
}

func (j *job) finish() error {
	failure := <-j.done
	for _, finish := range j.finishes {
		if err := finish(); err != nil {
			return err
		}
	}
	j.finishes = nil
	return failure
}
