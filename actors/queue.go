package actors

import "slices"

// A line is the writes of one tenant, with its admins' revocations in a line of their own.
type line struct {
	tenant  string
	revokes bool
}

// A queue takes one write from each line in turn, so that however much one tenant has
// queued, another's write waits for only one of them.
type queue struct {
	turns   []line
	waiting map[line][]*write
}

func (q *queue) empty() bool { return len(q.turns) == 0 }

func (q *queue) push(w *write) { q.waiting[w.line] = append(q.join(w.line), w) }

// pushBack returns writes to the heads of their lines, in order.
func (q *queue) pushBack(writes []*write) {
	heads := map[line][]*write{}
	for _, w := range writes {
		heads[w.line] = append(heads[w.line], w)
	}
	for l, head := range heads {
		q.waiting[l] = slices.Concat(head, q.join(l))
	}
}

func (q *queue) join(l line) []*write {
	if len(q.waiting[l]) == 0 {
		q.turns = append(q.turns, l)
	}
	return q.waiting[l]
}

func (q *queue) peek() *write { return q.waiting[q.turns[0]][0] }

func (q *queue) pop() {
	l := q.turns[0]
	writes := q.waiting[l]
	if q.turns, writes[0] = q.turns[1:], nil; len(writes) == 1 {
		delete(q.waiting, l)
	} else {
		q.turns, q.waiting[l] = append(q.turns, l), writes[1:]
	}
}
