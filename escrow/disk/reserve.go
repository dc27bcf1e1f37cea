package disk

import bolt "go.etcd.io/bbolt"

// A revocation needs a few fresh pages, and must work when something else, such
// as the audit log, has filled the disk. So this much is kept allocated ahead.
const reserveSize = 4 << 20

// renewReserve allocates the reserve again once half of it is used, which costs less
// than after every commit (BenchmarkCommit). If that fails, commits use up what is left.
func (s *Store) renewReserve() {
	_ = s.view(func(tx *bolt.Tx) error {
		if used := tx.Size(); used+reserveSize/2 > s.reserved && allocate(s.path, used, reserveSize) == nil {
			s.reserved = used + reserveSize
		}
		return nil
	})
}
