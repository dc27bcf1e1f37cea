package bundle

import (
	"context"
	"io"
	"slices"
)

// piece is the most that is read or written between two checks of the context.
const piece = 1 << 20

// contextReader lets a long read be interrupted.
type contextReader struct {
	ctx context.Context
	r   io.Reader
}

func (r contextReader) Read(p []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	return r.r.Read(p[:min(len(p), piece)])
}

// writeInPieces lets a long write be interrupted.
func writeInPieces(ctx context.Context, w io.Writer, data []byte) error {
	for part := range slices.Chunk(data, piece) {
		if err := ctx.Err(); err != nil {
			return err
		}
		if _, err := w.Write(part); err != nil {
			return err
		}
	}
	return nil
}
