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
// [Read] and [Verify] work on the files, whether or not a server is running.
package audit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"syscall"

	"github.com/gofrs/flock"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/posture"
)

// DefaultMaxBytes is the default of [Options.MaxBytes].
const DefaultMaxBytes = 1 << 30

// How many times smaller than the main chain two of the others are. The admin
// chain is as large, since revoking one workbook can take a million lines.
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

// A Log is an open audit trail. It is safe for concurrent use.
type Log struct {
	main, anonymous *queue
	sync            bool
	activity        activity
	lock            *flock.Flock
	closing         sync.Once
}

var _ actors.Auditor = (*Log)(nil)

// Open continues the log where it ended. A full disk is not an error here: the
// log is then not ready, and the server can still start and revoke.
func Open(options Options) (*Log, error) {
	options.MaxBytes = cmp.Or(options.MaxBytes, DefaultMaxBytes)
	options.Log = cmp.Or(options.Log, slog.New(slog.DiscardHandler))
	if options.wrap == nil {
		options.wrap = func(file *os.File) logFile { return file }
	}
	l := &Log{sync: options.Sync}
	if options.DataDir == "" {
		l.main, l.anonymous = startQueue(new(memorySink), options.Log), startQueue(new(memorySink), options.Log)
		return l, nil
	}
	if err := l.openFiles(options); err != nil {
		return nil, fmt.Errorf("opening the audit log: %w", err)
	}
	return l, nil
}

func (l *Log) openFiles(options Options) error {
	dir := folderOf(options.DataDir, mainChain).dir
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	l.lock = flock.New(filepath.Join(dir, ".lock"))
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
	l.main, l.anonymous = startQueue(copying, main.log), startQueue(anonymous, anonymous.log)

	start := note(actionStart, actors.Done, "")
	if torn > 0 {
		start.Detail = fmt.Sprintf("removed %d bytes of a torn last line", torn)
	}
	l.main.offer(start)
	err := l.main.flush(context.Background(), false)
	if err != nil && !errors.Is(err, syscall.ENOSPC) && !errors.Is(err, syscall.EDQUOT) && !errors.Is(err, errStalled) {
		_ = l.Close() // it can only repeat err
		return err
	}
	return nil
}

func resume(options Options, chain string, maxBytes int64) (s *fileSink, torn int, err error) {
	s = &fileSink{
		folder: folderOf(options.DataDir, chain), maxBytes: maxBytes, rotateAt: maxBytes / filesKept,
		log: options.Log.With("file", chain+".log"), wrap: options.wrap,
	}
	if torn, err = s.mendTail(); err != nil {
		return nil, 0, err
	}
	s.head, err = s.folder.head()
	return s, torn, err
}

// Ready implements [actors.Auditor]. Its error wraps [ErrUnavailable].
func (l *Log) Ready() error { return l.main.ready() }

// Record implements [actors.Auditor]. When it fails it still holds on to
// everything but releases, within a bound, and writes that once it can.
func (l *Log) Record(ctx context.Context, events []actors.Event) (err error) {
	named, durable := false, l.sync
	for i := range events {
		if e := &events[i]; isAnonymous(e) {
			l.anonymous.offer(e)
		} else {
			// A restore replays revocations from here, so a crash must not lose one.
			named, durable = true, durable || takesAccess(e)
		}
	}
	if named {
		err = l.main.add(ctx, events, durable)
	}
	l.activity.count(events, err == nil)
	return err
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

// isAnonymous reports whether anyone at all could have caused e. A release by
// share token has no user either, but it is history.
func isAnonymous(e *actors.Event) bool {
	return e.Outcome != actors.Done && e.Revoked == "" && !(posture.Identity{UserID: e.User}).Authenticated()
}
