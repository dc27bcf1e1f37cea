package test

import (
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

// loseAuditLog restarts the server with none of the lines that it has written.
func loseAuditLog(t *testing.T, s *servertest.Process) {
	s.Stop()
	must.Succeed(t, os.RemoveAll(filepath.Join(s.Data, "audit")))
	s.Restart()
}

// restoreAnew moves the server to a store made from a backup and its audit log.
func restoreAnew(s *servertest.Process, backup string) {
	s.Stop()
	s.Run("", "restore", backup, "--data", "restored", "--root-key-file", s.RootKey, "--audit", s.Data).Want(0)
	s.Data = filepath.Join(s.Dir, "restored")
	s.Restart()
}

func TestARepeatedUngrantMakesUpForItsLostLine(t *testing.T) {
	for _, who := range []string{"manager", "grantor", "recipient"} {
		t.Run(who, func(t *testing.T) {
			t.Parallel()
			s, ctx, ids := servertest.Start(t, servertest.Options{}), t.Context(), []string{"shop:a", "shop:b"}
			annPublic, ann, _ := ed25519.GenerateKey(nil)
			bobPublic, bob, _ := ed25519.GenerateKey(nil)
			reader, removed := s.Token("reader", "client", ""), []string{bridge.DID(bobPublic)}
			named := []escrow.NamedKey{{ID: ids[0], Key: escrow.NewKey()}, {ID: ids[1], Key: escrow.NewKey()}}
			must.Succeed(t, s.Client(operator).Put(ctx, named, client.PutOptions{To: []string{bridge.DID(annPublic)}}))
			must.Get(s.Client(reader).Grant(ctx, ann, ids, removed))
			s.Run(operator, "backup", "-o", "before").Want(0)

			token, signer := reader, map[string]ed25519.PrivateKey{"grantor": ann, "recipient": bob}[who]
			if signer == nil {
				token = operator
			}
			wantValue(t, must.Get(s.Client(token).Ungrant(ctx, signer, ids, removed)), 2)
			loseAuditLog(t, s)
			changed, err := s.Client(token).Ungrant(ctx, signer, ids, removed)
			if changed != 0 || (err != nil) != (who == "recipient") {
				t.Fatalf("the repeat changed %d: %v", changed, err)
			}

			restoreAnew(s, "before")
			must.Get(s.Client(reader).As(ann).Keys(ctx, ids))
			for _, id := range ids {
				if _, err := s.Client(reader).As(bob).Keys(ctx, []string{id}); !errors.Is(err, client.ErrNotFound) {
					t.Errorf("after the restore, the removed recipient gets %v for %s", err, id)
				}
			}
		})
	}
}

func TestAStrangersUngrantLeavesOnlyARefusal(t *testing.T) {
	t.Parallel()
	s, ctx := servertest.Start(t, servertest.Options{}), t.Context()
	owner, _, _ := ed25519.GenerateKey(nil)
	public, stranger, _ := ed25519.GenerateKey(nil)
	named := []escrow.NamedKey{{ID: "shop:a", Key: escrow.NewKey()}}
	must.Succeed(t, s.Client(operator).Put(ctx, named, client.PutOptions{To: []string{bridge.DID(owner)}}))
	_, _ = s.Client(s.Token("eve", "client", "other")).Ungrant(ctx, stranger, []string{"shop:a"},
		[]string{bridge.DID(public)})
	if last := recentEvents(s, operator)[0]; last.Action != "ungrant" || last.Outcome != "refused" {
		t.Errorf("the last line is %+v", last)
	}
}

func recentEvents(s *servertest.Process, token string) []api.AuditEvent {
	var recent api.AuditEvents
	s.Call("GET", "/admin/audit", token, nil).Want(200).Decode(&recent)
	return recent.Events
}

func TestARepeatedBlockOrTokenRevocationMakesUpForItsLostLine(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t, servertest.Options{})
	ann, bob, eve := s.Token("ann", "client", ""), s.Token("bob", "client", ""), s.Token("eve", "client", "")
	s.Run(operator, "backup", "-o", "before").Want(0)
	revoke := func() {
		s.Run(operator, "token", "revoke", bob).Want(0)
		s.Run(operator, "user", "block", "eve").Want(0)
	}
	revoke()
	loseAuditLog(t, s)
	revoke()
	restoreAnew(s, "before")
	for token, status := range map[string]int{ann: 200, bob: 401, eve: 401} {
		s.Call("GET", "/whoami", token, nil).Want(status)
	}
}

func TestEveryLanesRevocationIsAuditedWhenRepeatedAndShownToItsAdmin(t *testing.T) {
	for _, route := range keyRoutes {
		t.Run(route.name, func(t *testing.T) {
			t.Parallel()
			var options servertest.Options
			if route.options != nil {
				options = route.options(t)
			}
			s := servertest.Start(t, options)
			admin, reader := s.Token("root", "admin", ""), s.Token("ann", "client", "", "premium")
			key := route.create(t, s, premium)
			revoked := func() (names []string) {
				for _, event := range recentEvents(s, operator) {
					if name := event.Revoked; name != "" {
						names = append(names, name)
					}
				}
				return names
			}
			key.revoke()
			first := revoked()
			key.revoke()
			if both := revoked(); len(first) == 0 || len(both) <= len(first) || !slices.Contains(first, both[0]) {
				t.Errorf("the first revocation has lines for %q, and the two for %q", first, both)
			}
			wantValue(t, key.ask(reader), notFound)
			events := recentEvents(s, admin)
			refusal := slices.IndexFunc(events, func(e api.AuditEvent) bool { return e.Outcome == "refused" })
			if refusal < 0 || events[refusal].Reason != posture.Revoked {
				t.Errorf("the admin sees %+v", events)
			}
		})
	}
}

func TestOnlyItsOwnAdminSeesThatAKeyWasRevoked(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t, servertest.Options{})
	own, other := s.Token("ann", "admin", "acme"), s.Token("eve", "admin", "other")
	s.Put(own, "one:a", "")
	s.Put(own, "book:a", "")
	s.Call("DELETE", "/rcp/key/one:a", own, nil).Want(200)
	s.Call("DELETE", "/rcp/keys?prefix=book", own, nil).Want(200)
	for range 2 {
		for _, id := range []string{"one:a", "book:a"} {
			for token, reason := range map[string]posture.Reason{own: posture.Revoked, other: posture.UnknownKey} {
				s.Call("POST", servertest.KeyPath(id), token, nil).Want(404)
				wantValue(t, recentEvents(s, token)[0].Reason, reason)
			}
		}
		s.Restart() // a tombstone is then no longer in memory
	}
}

func TestAuditShowFindsTheActsThatCoverAKey(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t, servertest.Options{Args: []string{"--audit-sync"}})
	paths := make([]string, api.MaxKeysWritten)
	for i := range paths {
		paths[i] = fmt.Sprint(i)
	}
	for _, id := range []string{"shop:a", "shop:b", "shopping:a"} {
		s.Put(operator, id, "")
	}
	s.Call("POST", "/rcp/keys/suspend?prefix=shop", operator, nil).Want(200)
	s.Call("POST", "/rcp/keys/mint", operator, api.MintRequest{Prefix: "shop~2", Paths: paths}).Want(200)
	s.Call("POST", "/rcp/keys/resume?prefix=shop&exact=true", operator, nil).Want(200)
	s.Call("DELETE", "/rcp/keys?prefix=shop", operator, nil).Want(200)
	for filter, want := range map[string]string{
		"--key shop:b":           "suspend resume revoke",
		"--key shop~2:MA":        "suspend revoke",
		"--workbook shop~2":      "suspend revoke",
		"--workbook shopping":    "",
		"--key shop:b --user me": "",
	} {
		args := append([]string{"audit", "show", "--json", "--data", s.Data}, strings.Fields(filter)...)
		var acts []string
		for line := range strings.Lines(s.Run("", args...).Want(0).Stdout) {
			var event struct{ Action, Covers string }
			if must.Succeed(t, json.Unmarshal([]byte(line), &event)); event.Covers != "" {
				acts = append(acts, event.Action)
			}
		}
		if got := strings.Join(acts, " "); got != want {
			t.Errorf("%s shows %q, want %q", filter, got, want)
		}
	}
}
