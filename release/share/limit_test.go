package share

import (
	"archive/zip"
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow/bundle"
	"github.com/keyturn/keyturn/internal/files/ktstream"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/posture"
)

func TestOneTenantsLinksLeaveRoomForOthers(t *testing.T) {
	limit := newServingLimit()
	admit := func(ctx context.Context, tenant string, link int) error {
		caller := &actors.Caller{Credential: fmt.Sprint(tenant, link), Sender: &posture.Identity{TenantID: tenant}}
		done, err := limit.admit(ctx, caller, ktstream.SegmentSize)
		if err == nil {
			t.Cleanup(done)
		}
		return err
	}
	for link := range tenantShare + servingMemory/ktstream.SegmentSize {
		must.Succeed(t, admit(t.Context(), "busy", link))
	}
	impatient, cancel := context.WithCancel(t.Context())
	cancel()
	if admit(impatient, "busy", 0) == nil {
		t.Error("a file was served beyond the limit")
	}
	must.Succeed(t, admit(impatient, "other", 0))
}

func TestAnIndexWeighsWhatItsZipMakesItKeep(t *testing.T) {
	const files, commentSize = 50, 60_000
	folder := fstest.MapFS{}
	for i := range files {
		folder[fmt.Sprint(i)] = &fstest.MapFile{}
	}
	var plain, padded bytes.Buffer
	must.Get(bundle.Seal(t.Context(), &plain, folder, nil, bundle.SealOptions{ID: "q3", Posture: posture.Public}))
	archive := zip.NewWriter(&padded)
	for _, file := range must.Get(zip.NewReader(bytes.NewReader(plain.Bytes()), int64(plain.Len()))).File {
		file.Comment = strings.Repeat("c", commentSize)
		must.Succeed(t, archive.Copy(file))
	}
	must.Succeed(t, archive.Close())

	s, size := must.Get(openStore(t.TempDir(), slog.New(slog.DiscardHandler))), int64(padded.Len())
	must.Succeed(t, s.bucket.Create(t.Context(), "padded", &padded, size))
	must.Get(s.index(t.Context(), "padded", size))
	if entry, _ := s.indexes.GetEntry("padded"); entry.Weight < files*commentSize {
		t.Errorf("it weighs %d", entry.Weight)
	}
}
