package console

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/internal/testkit/format1"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
)

const operator = servertest.OperatorToken

func start(t *testing.T, store escrow.Store) *servertest.InProcess {
	server := servertest.New(t, nil, release.Config{})
	server.Server.Mount(Routes(server.Runtime, store, nil, func(*api.ServerStatus) {}))
	return server
}

func get[T any](server *servertest.InProcess, token, path string) (answer T) {
	server.T.Helper()
	server.Call("GET", path, token, nil).Want(200).Decode(&answer)
	return answer
}

func TestListings(t *testing.T) {
	server := start(t, nil)
	acme := server.Token("ann", "admin", "acme")
	for _, id := range []string{"shop:YQ", "shop:Yg", "shop~10:YQ", "shop~2:YQ", "Shopping:YQ", "gone:YQ"} {
		server.Put(acme, id, "")
	}
	server.Put(operator, "shop-of-others:YQ", "")
	act := actors.Act{Caller: actors.Self(), Role: posture.Engine, Action: "put"}
	err := server.Runtime.Update(t.Context(), act, func(change *actors.Change) error {
		_, err := keys.Put(change.Tx, actors.Self().Identity, "b10b", keys.Record{Lane: "epoch"}, keys.Create)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	server.Call("DELETE", "/rcp/key/gone:YQ", acme, nil).Want(200)

	for _, c := range []struct{ token, query, want string }{
		{acme, "", "Shopping 1/0/1, gone 0/1/1, shop 4/0/10, "},
		{acme, "search=SHOP&limit=1", "Shopping 1/0/1, Shopping"},
		{acme, "search=SHOP&limit=1&after=Shopping", "shop 4/0/10, "},
		{operator, "search=o&after=gone", "shop 4/0/10, shop-of-others 1/0/1, "},
		{operator, "search=b10b", ""},
	} {
		page, got := get[api.WorkbookPage](server, c.token, "/admin/workbooks?"+c.query), ""
		for _, row := range page.Workbooks {
			got += fmt.Sprintf("%s %d/%d/%d, ", row.Name, row.Keys, row.Revoked, row.Editions)
		}
		if got += page.Next; got != c.want {
			t.Errorf("%q lists %q, want %q", c.query, got, c.want)
		}
	}
	for _, c := range []struct{ got, want any }{
		{get[api.EditionList](server, acme, "/admin/editions?prefix=shop"),
			api.EditionList{TenantID: "acme", Editions: []api.EditionInfo{
				{Prefix: "shop", Edition: 1, Keys: 2},
				{Prefix: "shop~2", Edition: 2, Keys: 1},
				{Prefix: "shop~10", Edition: 10, Keys: 1},
			}}},
		{get[api.PathPage](server, acme, "/admin/paths?prefix=shop&search=A&limit=2"),
			api.PathPage{KeyIDs: []string{"shop:YQ", "shop~10:YQ"}, Next: "shop~10:YQ"}},
		{get[api.PathPage](server, acme, "/admin/paths?prefix=shop&search=A&after=shop~10:YQ"),
			api.PathPage{KeyIDs: []string{"shop~2:YQ"}}},
		{get[api.PathPage](server, acme, "/admin/paths?prefix=shop&exact=true&search=A"),
			api.PathPage{KeyIDs: []string{"shop:YQ"}}},
		{get[api.ServerStatus](server, acme, "/admin/status").Keys, 5},
		{get[api.ServerStatus](server, operator, "/admin/status").Keys, 7},
	} {
		if !reflect.DeepEqual(c.got, c.want) {
			t.Errorf("got %v, want %v", c.got, c.want)
		}
	}

	engine := server.Token("ci", "engine", "acme")
	routes := []string{
		"/admin/status", "/admin/workbooks", "/admin/editions?prefix=shop", "/admin/paths?prefix=shop", "/admin/recent",
	}
	for _, route := range routes {
		server.Call("GET", route, "", nil).Want(401)
		server.Call("GET", route, engine, nil).Want(403)
	}
	for _, route := range []string{"/admin/editions", "/admin/paths"} {
		server.Call("GET", route+"?prefix=shop-of-others", acme, nil).Want(403)
		server.Call("GET", route, acme, nil).Want(400)
	}
}

func TestFold(t *testing.T) {
	sweep := func(id string) actors.Event { return actors.Event{Action: "sweep", KeyID: id} }
	suspend := func(request, id string) actors.Event {
		return actors.Event{Action: "suspend", RequestID: request, KeyID: id, Covers: "workbook/a"}
	}
	release := actors.Event{Action: "release", Outcome: actors.Done, KeyID: "a:YQ"}
	by := func(user, id string, secondsAgo int64) actors.Event {
		return actors.Event{
			Action: "release", Outcome: actors.Done, User: user, KeyID: id, Time: time.Unix(1000-secondsAgo, 0),
		}
	}
	refused := by("ann", "a:Yw", 0)
	refused.Outcome, refused.Reason = actors.Refused, posture.Expired
	counted := actors.Event{Action: "open", Outcome: actors.Done, KeyID: "a"}
	served := func(id, detail string, secondsAgo int64) actors.Event {
		e := by("ann", id, secondsAgo)
		e.Lane, e.Detail = "share", detail
		return e
	}
	for want, events := range map[string][]actors.Event{
		"release a 4 false, release a 2 true, release a:YQ 1 true, ": {
			served("a:Yg", "", 0), served("a:Yg", "", 1), served("a:YQ", "", 500), served("a:YQ", "list of files", 500),
			counted, served("a:YQ", "", 501), served("a:Yg", "", 502), release,
		},
		"release a 2 false, release a 2 false, release a:Yw 1 false, ": {
			by("ann", "a:YQ", 0), by("bob", "a:YQ", 0), refused, by("ann", "a:Yg", 9), by("bob", "a:Yg", 9), counted,
		},
		"release a 2 false, release a 2 false, release a:Yw 1 true, ": {
			by("ann", "a:YQ", 0), by("ann", "a:Yg", 0), by("ann", "a:YQ", 1), by("ann", "a:Yg", 1),
			by("ann", "a:Yw", 99),
		},
		"sweep a 2 false, sweep b:YQ 1 false, release a:YQ 1 false, release a:YQ 1 true, ": {
			sweep("a:YQ"), sweep("b:YQ"), release, sweep("a:Yg"), release,
		},
		"sweep a 2 true, sweep b:YQ 1 true, ": {sweep("a:YQ"), sweep("a:Yg"), sweep("b:YQ")},
		"suspend a 2 false, suspend a 2 true, ": {
			suspend("2", "a:YQ"), suspend("2", "a:Yg"), suspend("1", "a:YQ"), suspend("1", "a:Yg"),
		},
	} {
		got := ""
		for _, row := range fold(events) {
			got += fmt.Sprintf("%s %s %d %t, ", row.Action, row.KeyID, row.Lines, row.AtLeast)
		}
		if got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

type cluster struct {
	escrow.SharedStore
	err error
}

func (c cluster) Head(context.Context) (int64, error) { return 1, c.err }

func TestStatus(t *testing.T) {
	for want, store := range map[string]escrow.Store{
		"memory": nil, "disk": escrow.NewMemoryStore(), "etcd true": cluster{},
		"etcd false": cluster{err: errors.New("no leader")},
	} {
		server := start(t, store)
		answer := get[api.ServerStatus](server, operator, "/admin/status")
		if answer.Cluster != nil {
			answer.Store += fmt.Sprint(" ", answer.Cluster.Quorum)
		}
		if answer.Store != want || !answer.Ready {
			t.Errorf("got %+v, want %s", answer, want)
		}
		server.Audit.Break(errors.New("the disk is full"))
		answer = get[api.ServerStatus](server, operator, "/admin/status")
		if answer.Ready || !strings.Contains(answer.Problem, "audit") {
			t.Errorf("without an audit log: %+v", answer)
		}
	}
}

func TestAssets(t *testing.T) {
	server := start(t, nil)
	assets := Assets(func() string { return "" })
	server.Server.Mount(assets)
	for _, route := range assets.Routes {
		header := server.Call("GET", route.Path, "", nil).Want(200).Header
		policy := header.Get("Content-Security-Policy")
		if strings.HasPrefix(route.Path, "/console") && policy != consolePolicy {
			t.Errorf("%s has the policy %q", route.Path, policy)
		}
		again, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, server.URL+route.Path, nil)
		again.Header.Set("If-None-Match", header.Get("ETag"))
		if answer, err := server.Send(again); err != nil || answer.Status != http.StatusNotModified {
			t.Errorf("%s again: %d, %v", route.Path, answer.Status, err)
		}
	}
}

func TestThePolicyGainsOnlyTheTokenEndpoint(t *testing.T) {
	for tokenURL, want := range map[string]string{
		"https://id.example:8443/realms/a/token?p=1": "'self' https://id.example:8443/realms/a/token;",
		"https://id.example/token; script-src *":     "'self';",
		"https://*.example/token":                    "'self';",
		"data:,":                                     "'self';",
	} {
		if got := policyWith(consolePolicy, tokenURL); !strings.Contains(got, "connect-src "+want) {
			t.Errorf("%s gives %s", tokenURL, got)
		}
	}
}

func fullTable(count int) *escrow.Table {
	table := escrow.NewTable()
	for i := range count {
		id := escrow.KeyID(fmt.Sprint("book", i/100), fmt.Sprint(i))
		item := format1.Key(id, keys.Record{Created: 1, Tenant: "acme"}, "", time.Now()).Item()
		item.Version = 1
		record, _ := escrow.ParseRecord(item)
		table.Apply(record)
	}
	return table
}

func TestLargeSummaryIsReusedUntilTheTableChanges(t *testing.T) {
	var cache summaryCache
	table, changed := fullTable(smallTable+1).Snapshot(), make(chan struct{})
	first, _ := cache.of(table, changed)
	cache.until = time.Time{}
	if second, _ := cache.of(table, changed); second != first || first.held["acme"] != smallTable+1 {
		t.Error("an unchanged table was counted again, or wrongly")
	}
	close(changed)
	if third, _ := cache.of(table, changed); third == first {
		t.Error("a changed table was not counted again")
	}
}

func BenchmarkSummaryOfAMillionKeys(b *testing.B) {
	table := fullTable(1_000_000).Snapshot()
	for b.Loop() {
		if _, err := summarize(table); err != nil {
			b.Fatal(err)
		}
	}
}
