package test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

func init() {
	for name, ask := range map[string]func(server *servertest.Process, token, id string) verdict{
		"request-key": func(server *servertest.Process, token, id string) verdict {
			return verdictOf(server.Call("POST", "/request-key", token, `{"id":"`+id+`"}`))
		},
		"request-keys": func(server *servertest.Process, token, id string) verdict {
			body := `{"requests":[{"id":"` + id + `","event_created_at":7}]}`
			response := server.Call("POST", "/request-keys", token, body)
			if response.Body == `{"keys":[{"id":"`+id+`",`+servertest.NotFound[1:]+`]}` {
				return notFound
			}
			if response.Status == 200 && !strings.Contains(response.Body, `"key":`) {
				return verdict(response.Body)
			}
			return verdictOf(response)
		},
	} {
		keyRoutes = append(keyRoutes, keyRoute{name: name, create: func(
			_ *testing.T, server *servertest.Process, policy string,
		) guardedKey {
			id := uuid.NewString()
			event := fmt.Sprintf(`{"uuid":%q,"created_at":7,"policy":%s}`, id, policy)
			server.Call("POST", "/events", operator, event).Want(201)
			return guardedKey{
				ask:    func(token string) verdict { return ask(server, token, id) },
				revoke: func() { server.Call("DELETE", "/events/"+id, operator, nil).Want(200) },
			}
		}})
	}
}
