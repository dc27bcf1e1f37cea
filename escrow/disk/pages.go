package disk

import (
	"bytes"
	"encoding/binary"
	"hash/fnv"
	"io"
	"os"
	"slices"
)

// This file alone knows bbolt's private format (its version 2), because bbolt trusts
// its file. It falls back silently from a bad header, its cursors loop for ever on a
// bad link, and Tx.Check faults on a goroutine where nothing can recover. So the
// structure is checked here first, by plain reads. bbolt_test.go shows each of those
// failures, and pins the version of bbolt that this file was checked against.
const (
	boltMagic   = 0xED0CDAED
	boltVersion = 2

	pageHeaderSize   = 16 // id(8) flags(2) count(2) overflow(4)
	elementSize      = 16
	bucketHeaderSize = 16 // root page(8) sequence(8)

	branchPage   = 0x01
	leafPage     = 0x02
	freelistPage = 0x10
	bucketFlag   = 0x01
	longFreelist = 0xFFFF // the true count is then the first entry
)

var native = binary.NativeEndian

// A header is one of the two that bbolt writes in turn, in pages 0 and 1.
type header struct {
	Page, _                                uint64 // the page header, which the checksum does not cover
	Magic, Version, PageSize, _            uint32
	Root, _, Freelist, Pages, Tx, Checksum uint64
}

func readHeader(file *os.File, offset int64) (header, error) {
	var head header
	raw := make([]byte, binary.Size(head))
	if _, err := file.ReadAt(raw, offset); err == io.EOF {
		return head, damaged("the file is cut short")
	} else if err != nil {
		return head, err
	}
	if _, err := binary.Decode(raw, native, &head); err != nil {
		return head, err
	}
	sum := fnv.New64a()
	sum.Write(raw[pageHeaderSize : len(raw)-8])
	misplaced := (head.Page == 0) != (offset == 0) // a copy of the other header, which may be the older
	if misplaced || head.Magic != boltMagic || head.Version != boltVersion || head.Checksum != sum.Sum64() ||
		head.PageSize < 512 {
		return head, damaged("its header is not valid")
	}
	return head, nil
}

// revertHeader puts the header of the transaction before tx in place of tx's own.
// No transaction overwrites a page that the one before it uses.
func revertHeader(file *os.File, tx uint64) error {
	head, err := readHeader(file, 0)
	if err != nil {
		return err
	}
	page, slot := make([]byte, head.PageSize), tx%2
	if _, err := file.ReadAt(page, int64(1-slot)*int64(head.PageSize)); err != nil {
		return err
	}
	native.PutUint64(page, slot)
	_, err = file.WriteAt(page, int64(slot)*int64(head.PageSize))
	return err
}

// checkPages verifies that every page is well formed and used exactly once.
func checkPages(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	// One pass in order fills the page cache far more cheaply than the scattered reads
	// below would (BenchmarkOpen).
	size, err := io.Copy(io.Discard, file)
	if err != nil {
		return err
	}
	if size == 0 {
		return damaged("the file is empty")
	}
	head, err := readHeader(file, 0)
	if err != nil {
		return err
	}
	// A header lies within one sector, so a crash does not tear it. A bad one may
	// have been the newer, and the other would then silently undo a commit.
	other, err := readHeader(file, int64(head.PageSize))
	if err != nil {
		return err
	}
	if other.Tx > head.Tx {
		head = other
	}
	if head.Pages < 2 || head.Pages > uint64(size)/uint64(head.PageSize) {
		return damaged("the file is cut short, at %d of %d bytes", size, head.Pages*uint64(head.PageSize))
	}
	c := pageChecker{file: file, pageSize: uint64(head.PageSize), used: make([]bool, head.Pages)}
	c.used[0], c.used[1] = true, true
	if !c.freelist(head.Freelist) || !c.treeAt(head.Root, nil, nil) || slices.Contains(c.used, false) {
		if c.readErr != nil {
			return c.readErr
		}
		return damaged("its pages do not fit together")
	}
	return nil
}

type pageChecker struct {
	file     *os.File
	pageSize uint64
	used     []bool
	spare    []byte // a page that has been checked, whose memory the next read uses
	readErr  error
}

// claim marks a page as used, and fails if it is out of range or used already.
func (c *pageChecker) claim(id uint64) bool {
	if id >= uint64(len(c.used)) || c.used[id] {
		return false
	}
	c.used[id] = true
	return true
}

// read claims and returns a page with its overflow, or nil.
func (c *pageChecker) read(id uint64) []byte {
	page := c.spare[:0]
	c.spare = nil
	for next, last := id, id; next <= last; next++ {
		if !c.claim(next) {
			return nil
		}
		start := len(page)
		page = append(page, make([]byte, c.pageSize)...)
		_, c.readErr = c.file.ReadAt(page[start:], int64(next*c.pageSize))
		if c.readErr != nil || native.Uint64(page) != id {
			return nil
		}
		last = id + uint64(native.Uint32(page[12:]))
	}
	return page
}

func (c *pageChecker) freelist(id uint64) bool {
	page := c.read(id)
	if page == nil || native.Uint16(page[8:]) != freelistPage {
		return false
	}
	count, entries := uint64(native.Uint16(page[10:])), page[pageHeaderSize:]
	if count == longFreelist {
		count, entries = native.Uint64(entries), entries[8:]
	}
	if count > uint64(len(entries)/8) {
		return false
	}
	for i := range count {
		if !c.claim(native.Uint64(entries[8*i:])) {
			return false
		}
	}
	return true
}

func (c *pageChecker) treeAt(id uint64, low, high []byte) bool {
	page := c.read(id)
	sound := c.tree(page, low, high)
	c.spare = page
	return sound
}

// tree checks a page and all below it. Their keys must be at least low and less than
// high, where nil means no bound.
func (c *pageChecker) tree(page, low, high []byte) bool {
	if len(page) < pageHeaderSize {
		return false
	}
	kind, count := native.Uint16(page[8:]), int(native.Uint16(page[10:]))
	if (kind != leafPage && (kind != branchPage || count == 0)) || pageHeaderSize+count*elementSize > len(page) {
		return false
	}
	for i := count - 1; i >= 0; i-- {
		element := page[pageHeaderSize+i*elementSize:]
		field := func(n int) uint64 { return uint64(native.Uint32(element[4*n:])) }
		start, keySize, valueSize := field(0), field(1), uint64(0) // the child page(8) follows
		if kind == leafPage {
			start, keySize, valueSize = field(1), field(2), field(3) // the flags(4) come first
		}
		if keySize == 0 || start+keySize+valueSize > uint64(len(element)) {
			return false
		}
		key, value := element[start:][:keySize], element[start+keySize:][:valueSize]
		switch {
		case bytes.Compare(key, low) < 0, high != nil && bytes.Compare(key, high) >= 0,
			// bbolt finds a page in its parent by the page's first key.
			i == 0 && low != nil && !bytes.Equal(key, low),
			kind == branchPage && !c.treeAt(native.Uint64(element[8:]), key, high),
			kind == leafPage && field(0)&bucketFlag != 0 && !c.bucket(value):
			return false
		}
		high = key
	}
	return true
}

func (c *pageChecker) bucket(value []byte) bool {
	if len(value) < bucketHeaderSize {
		return false
	}
	if root := native.Uint64(value); root != 0 {
		return c.treeAt(root, nil, nil)
	}
	return c.tree(value[bucketHeaderSize:], nil, nil) // a small bucket is held inline
}
