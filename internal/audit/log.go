// Package audit keeps the audit trail: a JSON line for each event, each line
// carrying a hash of itself and of all lines before it.
//
// A [Log] is the server's [actors.Auditor]. Record encodes events into a queue,
// and one goroutine chains and writes whatever has gathered there. While that
// fails, Ready fails too, so that no key is released unrecorded.
//
// Anyone can cause an anonymous refusal, so those have a chain, a queue and a
// size limit of their own, and can neither delay nor displace the rest.
//
// Any client can fill the main chain with releases, so revocations and other
// admin acts are also copied to a chain that only they fill. Clients' grants and
// ungrants are copied to another.
//
// All that runs on a request's goroutine is in record.go.
//
// [Read] and [Verify] work on the files, whether or not a server is running.
package audit

import (
	"cmp"
	"context"
	"crypto/cipher"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"syscall"

	"github.com/gofrs/flock"

	"github.com/keyturn/keyturn/actors"
)

// DefaultMaxBytes is the default of [Options.MaxBytes].
const DefaultMaxBytes = 1 << 30

// These divide the main chain's size limit to give those of two other chains. The
// admin chain gets the full limit, since revoking one workbook can take a million lines.
const anonymousShare, grantsShare = 16, 4

// ErrUnavailable means that events cannot be kept just now.
var ErrUnavailable = errors.New("the audit log cannot be written")

// Options configure a [Log].
type Options struct {
	// DataDir holds the folder "audit". If it is empty nothing goes to disk,
	// and only recent events are kept.
	DataDir string
	// Sync makes Record wait until its lines are on disk. It always does for
	// revocations and ungrants, and never for anonymous refusals.
	Sync bool
	// MaxBytes bounds the files of the main chain, of which the oldest go first.
	// The limits of the other chains follow from it.
	MaxBytes int64
	// Log gets a line when writing fails and when it recovers.
	Log *slog.Logger

	wrap func(*os.File) logFile
}

func (o Options) withDefaults() Options {
	o.MaxBytes = cmp.Or(o.MaxBytes, DefaultMaxBytes)
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	if o.wrap == nil {
		o.wrap = func(file *os.File) logFile { return file }
	}
	return o
}

// A Log is an open audit trail. It is safe for concurrent use.
type Log struct {
	main, anonymous *queue
	dataDir         string
	cursorKey       cipher.AEAD
	sync            bool
	activity        activity
	lock            *flock.Flock
	closing         sync.Once
}

var _ actors.Auditor = (*Log)(nil)

// Open continues the log where it ended. A full disk is not an error here: the
// log is then not ready, and the server can still start and revoke.
func Open(options Options) (*Log, error) {
	options = options.withDefaults()
	l := &Log{dataDir: options.DataDir, cursorKey: newCursorKey(), sync: options.Sync}
	if options.DataDir == "" {
		l.main = startQueue(new(memorySink), options.Log, outageMark{})
		l.anonymous = startQueue(new(memorySink), options.Log, outageMark{})
		return l, nil
	}
	if err := l.openFiles(options); err != nil {
		return nil, fmt.Errorf("opening the audit log: %w", err)
	}
	return l, nil
}

func lockPath(dataDir string) string { return filepath.Join(folderOf(dataDir, mainChain).dir, ".lock") }

// InUse reports whether a server has the log under dataDir open. It creates nothing.
func InUse(dataDir string) bool {
	lock := flock.New(lockPath(dataDir), flock.SetFlag(os.O_RDONLY))
	defer lock.Close()
	free, err := lock.TryRLock()
	return err == nil && !free
}

func (l *Log) openFiles(options Options) error {
	dir := folderOf(options.DataDir, mainChain).dir
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	l.lock = flock.New(lockPath(options.DataDir))
	if locked, err := l.lock.TryLock(); err != nil {
		return err
	} else if !locked {
		return fmt.Errorf("%s is in use by another keyturn server; give each its own --data", dir)
	}
	main, torn, mainErr := resume(options, mainChain, options.MaxBytes)
	anonymous, _, anonymousErr := resume(options, anonymousChain, options.MaxBytes/anonymousShare)
	admin, _, adminErr := resume(options, adminChain, options.MaxBytes)
	grants, _, grantsErr := resume(options, grantsChain, options.MaxBytes/grantsShare)
	if err := cmp.Or(mainErr, anonymousErr, adminErr, grantsErr); err != nil {
		return errors.Join(err, l.lock.Close())
	}
	copying := &copyingSink{main, []*copySink{
		{fileSink: admin, mark: appendMark(nil, adminChain)}, {fileSink: grants, mark: appendMark(nil, grantsChain)},
	}}
	l.main = startQueue(copying, main.log, outageMarkOf(options.DataDir))
	l.anonymous = startQueue(anonymous, anonymous.log, outageMark{})

	start := ownEvent(actionStart, actors.Done, "")
	if torn > 0 {
		start.Detail = fmt.Sprintf("removed %d bytes of a torn last line", torn)
	}
	l.main.addIfRoom(start)
	err := l.main.flush(context.Background(), false)
	if err != nil && !errors.Is(err, syscall.ENOSPC) && !errors.Is(err, syscall.EDQUOT) && !errors.Is(err, errStalled) {
		_ = l.Close() // its error would be the same as err
		return err
	}
	return nil
}

// resume returns a sink that continues a chain, and how many bytes of a torn last line it removed.
func resume(options Options, chain string, maxBytes int64) (s *fileSink, torn int, err error) {
	s = &fileSink{
		folder: folderOf(options.DataDir, chain), maxBytes: maxBytes, rotateAt: maxBytes / filesKept,
		log: options.Log.With("file", chain+".log"), wrap: options.wrap,
	}
	if torn, err = s.repairLastLine(); err != nil {
		return nil, 0, err
	}
	s.head, err = s.folder.head()
	return s, torn, err
}

// Reopen syncs and closes the files, and opens them by name for the next line.
func (l *Log) Reopen(ctx context.Context) error {
	return errors.Join(l.main.flush(ctx, true), l.anonymous.flush(ctx, true))
}

// Close writes and syncs what is queued. Record fails afterwards.
func (l *Log) Close() (err error) {
	l.closing.Do(func() {
		err = errors.Join(l.main.close(), l.anonymous.close())
		if l.lock != nil {
			err = errors.Join(err, l.lock.Close())
		}
	})
	return err
}
