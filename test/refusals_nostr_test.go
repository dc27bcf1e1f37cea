package test

import (
	"fmt"
	"testing"

	"github.com/google/uuid"

	"github.com/keyturn/keyturn/internal/testkit/nostrtest"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

// Each request here is for a version that the server has never seen, of an event that has the case's policy.
func init() {
	for name, body := range map[string]func(*nostrtest.Relay, nostrtest.Event) string{
		"request-key from a relay": func(relay *nostrtest.Relay, e nostrtest.Event) string {
			relay.Publish(e)
			return fmt.Sprintf(`{"id":%q,"event_created_at":%d}`, e.Naddr, e.CreatedAt)
		},
		"request-key with a signed event": func(_ *nostrtest.Relay, e nostrtest.Event) string {
			return fmt.Sprintf(`{"id":%q,"signed_event":%s}`, e.Naddr, e.JSON)
		},
	} {
		var relay *nostrtest.Relay
		var author nostrtest.Author
		keyRoutes = append(keyRoutes, keyRoute{name: name, options: func(t *testing.T) servertest.Options {
			tools := nostrtest.Start(t)
			relay, author = tools.Relay(), tools.Author("alice")
			return servertest.Options{
				Args: []string{"--nostr-relay", relay.URL, "--nostr-author", author.Npub + "=default"},
			}
		}, create: func(_ *testing.T, server *servertest.Process, policy string) guardedKey {
			d, createdAt := uuid.NewString(), int64(0)
			naddr := author.Post(d, createdAt).Naddr
			registration := fmt.Sprintf(`{"naddr":%q,"created_at":0,"policy":%s}`, naddr, policy)
			server.Call("POST", "/events", operator, registration).Want(201)
			return guardedKey{
				ask: func(token string) verdict {
					createdAt++
					return verdictOf(server.Call("POST", "/request-key", token, body(relay, author.Post(d, createdAt))))
				},
				revoke: func() { server.Call("DELETE", "/events/"+naddr, operator, nil).Want(200) },
			}
		}})
	}
}
