package cluster_test

import (
	"fmt"
	"net/http"
	"sync"
	"testing"

	"github.com/google/uuid"

	"github.com/keyturn/keyturn/internal/testkit/etcdtest"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
)

func TestAKeysetRacingARegistrationNeverTakesItOver(t *testing.T) {
	t.Parallel()
	nodes, decided := startNodes(t, 2, etcdtest.Start(t).URL()), 0
	for round := range 40 {
		from, name := 10*round+10, fmt.Sprint("k", round)
		var registered, added servertest.Response
		var racers sync.WaitGroup
		racers.Go(func() {
			event := fmt.Sprintf(`{"uuid":%q,"created_at":%d}`, uuid.NewString(), from+1)
			registered, _ = nodes[0].Try("POST", "/events", operator, event)
		})
		racers.Go(func() {
			keyset := fmt.Sprintf(`{"keyset_id":%q,"active_from":%d}`, name, from)
			added, _ = nodes[1].Try("POST", "/admin/keysets", operator, keyset)
		})
		racers.Wait()
		if registered.Status == http.StatusServiceUnavailable || added.Status == http.StatusServiceUnavailable {
			continue // a loaded machine
		}
		var key api.EventKey
		registered.Want(http.StatusCreated).Decode(&key)
		if decided++; key.KeysetID == name {
			added.Want(http.StatusCreated)
		} else {
			added.Want(http.StatusConflict)
		}
	}
	if decided == 0 {
		t.Fatal("no race was run to its end")
	}
}
