package hlsseal

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/files/playlist"
	"github.com/keyturn/keyturn/internal/records/hlsfilm"
	"github.com/keyturn/keyturn/internal/storage/objects"
)

const (
	parallelWrites  = 4
	discardTimeout  = 10 * time.Second
	maxCommentBytes = 4 * escrow.MaxIDLength
)

// An Output is where a sealed film goes.
type Output struct {
	Origin objects.Origin
	// Force lets the film replace files that are not of its workbook.
	Force bool
	// MediaType is given the name of a segment.
	MediaType func(name string) string
	// Progress is given the plaintext size of each segment that is written.
	Progress func(bytes int64)

	mu      sync.Mutex
	created []string
}

// Check returns [objects.ErrExists] if a playlist would replace any file but one of the same workbook.
// With Force it warns of a plain film in the output, since the seal may not replace all of that.
func (o *Output) Check(ctx context.Context, film *Film, workbook string) error {
	for _, name := range film.Playlists {
		old, err := o.Origin.Open(ctx, name)
		if errors.Is(err, objects.ErrNotFound) {
			continue
		} else if err != nil {
			return err
		}
		head, err := io.ReadAll(io.LimitReader(old, maxCommentBytes))
		if err = errors.Join(err, old.Close()); err != nil {
			return err
		}
		comment, sealed := strings.CutPrefix(string(head), "#EXTM3U\n"+editionComment)
		comment, _, _ = strings.Cut(comment, "\n")
		prefix, _ := url.PathUnescape(comment)
		if owner, _ := escrow.SplitEdition(prefix); !o.Force && (!sealed || owner != workbook) {
			return fmt.Errorf("%s in %s is no playlist of %s: %w", name, o.Origin, workbook, objects.ErrExists)
		} else if !sealed {
			film.warnf("%s had playlists that keyturn did not seal: any of their segments that this film did not "+
				"replace are still there in the clear, so delete those, and purge the CDN", o.Origin)
		}
	}
	return nil
}

// WriteSegments seals every piece, in constant memory.
func (o *Output) WriteSegments(ctx context.Context, e *Edition) error {
	group, stopped := errgroup.WithContext(ctx)
	group.SetLimit(parallelWrites)
	for _, p := range e.pieces {
		if stopped.Err() == nil {
			group.Go(func() error { return o.writePiece(stopped, e, p) })
		}
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return ctx.Err()
}

func (o *Output) writePiece(ctx context.Context, e *Edition, p *piece) error {
	key, err := hlsfilm.SegmentKey(e.Escrowed[p.key].Key[:])
	if err != nil {
		return err
	}
	file, err := e.files.Open(p.file)
	if err != nil {
		return err
	}
	defer file.Close()
	at, ok := file.(io.ReaderAt)
	if !ok {
		return fmt.Errorf("%s cannot be read at an offset", p.file)
	}
	sealed, err := newEncrypter(io.NewSectionReader(at, p.Offset, p.Length), p.Length, key, p.iv[:])
	if err != nil {
		return err
	}
	options := objects.PublishOptions{MediaType: o.MediaType(p.name), Replace: o.Force}
	if err := o.Origin.Publish(ctx, e.nameOf(p), sealed, sealedSize(p.Length), options); err != nil {
		return err
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.created = append(o.created, e.nameOf(p))
	o.Progress(p.Length)
	return nil
}

// Discard removes the segments that were written, as far as it can in a few seconds. No playlist names them yet.
func (o *Output) Discard(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), discardTimeout)
	defer cancel()
	for _, name := range o.created {
		if o.Origin.Delete(ctx, name) != nil {
			return
		}
	}
}

// WritePlaylists makes the film appear. Each playlist is written after those that it names.
func (o *Output) WritePlaylists(ctx context.Context, e *Edition, texts map[string]string) error {
	options := objects.PublishOptions{MediaType: playlist.MediaType, Replace: true}
	for _, name := range slices.Backward(e.Playlists) {
		text := strings.NewReader(texts[name])
		if err := o.Origin.Publish(ctx, name, text, text.Size(), options); err != nil {
			return err
		}
	}
	return nil
}
