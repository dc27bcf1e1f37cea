// Package ktstream holds what code outside package seal must know of a streamed entry.
package ktstream

// SegmentSize is how much of a streamed entry is decrypted, and held in memory, at once.
const SegmentSize = 1 << 20
