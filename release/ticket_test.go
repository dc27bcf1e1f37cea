package release_test

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
)

type madeTicket struct {
	Text    string
	Expires time.Time
}

// mountTickets adds a route that makes tickets in the lane "a", and one in each of two lanes that takes them.
func mountTickets(server *release.Server) {
	routes := []release.Route{{
		Method: http.MethodPost, Path: "/ticket", Role: posture.Client, Action: "release", Lane: "a",
		Query: []string{"ttl"}, Handle: func(call *release.Call) error {
			text, expires, err := server.Ticket(call, "film", must.Get(time.ParseDuration(call.Query("ttl"))))
			if err != nil {
				return err
			}
			return call.Reply(madeTicket{text, expires})
		},
	}}
	for _, lane := range []string{"a", "b"} {
		routes = append(routes, release.Route{
			Method: http.MethodGet, Path: "/" + lane + "/:ticket/:id", Ticket: true, Role: posture.Client,
			Action: "release", Lane: lane, Handle: func(call *release.Call) error {
				answers, err := server.Runtime().Release(call.Context(), actors.Request{
					Caller: call.Caller, Lane: lane, IDs: []string{call.Param("id")},
					Find: func(table escrow.Reader, id string) (actors.Subject, posture.Reason) {
						return actors.FindKey(table, "", id, "")
					},
				})
				if err == nil {
					err = answers[0].Err()
				}
				if err != nil {
					return err
				}
				return call.Reply(nil)
			},
		})
	}
	server.Mount(release.RouteSet{Routes: routes})
}

func TestATicketIsForOneEditionInOneLane(t *testing.T) {
	s := servertest.New(t, nil, release.Config{})
	mountTickets(s.Server)
	ticketFor := func(token, ttl string) (made madeTicket) {
		s.Call("POST", "/ticket?ttl="+ttl, token, nil).Want(200).Decode(&made)
		return made
	}
	for _, id := range []string{"film:YQ", "film~2:YQ", "other:YQ"} {
		s.Put(servertest.OperatorToken, id, "")
	}
	var ann api.IssuedToken
	s.Call("POST", "/admin/tokens", servertest.OperatorToken, `{"user_id":"ann","ttl":"1h"}`).Decode(&ann)
	ticket := ticketFor(ann.Token, "48h")
	if time.Until(ticket.Expires) > time.Hour {
		t.Errorf("the ticket outlives its token, until %v", ticket.Expires)
	}
	s.Call("GET", "/a/"+ticket.Text+"/film:YQ", "", nil).Want(200)
	s.Call("GET", "/a/"+ticket.Text+"/film~2:YQ", "", nil).Want(404)
	s.Call("GET", "/a/"+ticket.Text+"/other:YQ", "", nil).Want(404)
	s.Call("GET", "/b/"+ticket.Text+"/film:YQ", "", nil).Want(401)
	s.Call("GET", "/a/"+ticketFor(ann.Token, "1ns").Text+"/film:YQ", "", nil).Want(401)
	s.Call("POST", "/ticket?ttl=169h", ann.Token, nil).Want(400)
	s.Call("DELETE", "/admin/tokens/"+ann.ID, servertest.OperatorToken, nil).Want(200)
	s.Call("GET", "/a/"+ticket.Text+"/film:YQ", "", nil).Want(401)

	path := "/a/" + ticketFor(servertest.OperatorToken, "1h").Text + "/film:YQ"
	s.Call("GET", path, "", nil).Want(200)
	changed := must.Get(release.New(s.Runtime, release.Config{OperatorToken: servertest.OperatorToken + "2"}))
	mountTickets(changed)
	listening := httptest.NewServer(changed)
	defer listening.Close()
	servertest.API{T: t, URL: listening.URL}.Call("GET", path, "", nil).Want(401)
}

// Each process makes its own ticket, so an input is a change to that.
func FuzzChangedTicket(f *testing.F) {
	s := servertest.New(f, nil, release.Config{})
	mountTickets(s.Server)
	s.Put(servertest.OperatorToken, "film:YQ", "")
	var genuine madeTicket
	s.Call("POST", "/ticket?ttl=24h", servertest.OperatorToken, nil).Want(200).Decode(&genuine)
	f.Add(uint8(0), uint8(0), "")
	f.Add(uint8(9), uint8(0), "\n")
	f.Add(uint8(255), uint8(0), "=")
	f.Fuzz(func(t *testing.T, at, removed uint8, added string) {
		start := min(int(at), len(genuine.Text))
		changed := genuine.Text[:start] + added + genuine.Text[min(start+int(removed), len(genuine.Text)):]
		answer := httptest.NewRecorder()
		s.Server.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/a/"+url.PathEscape(changed)+"/film:YQ", nil))
		if (answer.Code == http.StatusOK) != (changed == genuine.Text) || answer.Code >= 500 {
			t.Errorf("%q, in place of %q, is answered with %d", changed, genuine.Text, answer.Code)
		}
	})
}
