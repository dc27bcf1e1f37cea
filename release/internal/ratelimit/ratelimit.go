// Package ratelimit keeps a token bucket for each of many callers, in bounded memory.
package ratelimit

import (
	"math"

	"github.com/maypok86/otter/v2"
	"golang.org/x/time/rate"
)

const maxBuckets = 100_000

// A Limiter that is nil allows everything.
type Limiter[K comparable] struct {
	perSecond float64
	burst     int
	buckets   *otter.Cache[K, *rate.Limiter]
}

// New returns a limiter that allows bursts of one second's worth, or nil if perSecond is 0.
func New[K comparable](perSecond float64) *Limiter[K] {
	return NewWithBurst[K](perSecond, int(min(math.Ceil(perSecond), math.MaxInt32)))
}

// NewWithBurst is [New] with bursts of the given size.
func NewWithBurst[K comparable](perSecond float64, burst int) *Limiter[K] {
	if perSecond <= 0 {
		return nil
	}
	return &Limiter[K]{perSecond, burst, otter.Must(&otter.Options[K, *rate.Limiter]{MaximumSize: maxBuckets})}
}

// Allow reports whether key may make one more request now.
func (l *Limiter[K]) Allow(key K) bool {
	if l == nil {
		return true
	}
	bucket, ok := l.buckets.GetIfPresent(key)
	if !ok {
		bucket, _ = l.buckets.SetIfAbsent(key, rate.NewLimiter(rate.Limit(l.perSecond), l.burst))
	}
	return bucket.Allow()
}
