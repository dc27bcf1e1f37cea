package bundle_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/bundle"
	"github.com/keyturn/keyturn/internal/testkit/must"
)

type opener struct{ *keyring }

func (o opener) Open(ctx context.Context, ids []string) ([]escrow.Key, error) {
	keys, err := o.Keys(ctx, ids)
	if err != nil {
		return nil, &escrow.RefusedError{Index: len(keys), Err: err}
	}
	return keys, nil
}

func TestAnOpenerIsAskedOnceAndItsRefusalNamesTheEntry(t *testing.T) {
	files := tree{"a-public": "text"}
	for i := range 1100 {
		files[fmt.Sprintf("data/%04d", i)] = "text"
	}
	data, keys := sealed(t, files.fs(), bundle.SealOptions{Gate: []string{"data/**"}})
	b := read(t, data)
	must.Succeed(t, b.Extract(t.Context(), t.TempDir(), opener{keys}, force))
	delete(keys.keys, escrow.KeyID("shop", "data/1050"))
	expectError(t, b.Extract(t.Context(), t.TempDir(), opener{keys}, force), escrow.ErrNoSuchKey, `"data/1050"`)
	if keys.requests != 2 {
		t.Errorf("two opens took %d requests", keys.requests)
	}
}
