package servertest

import (
	"bytes"
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"testing/fstest"

	"github.com/keyturn/keyturn/escrow/bundle"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

// SealStreamed seals files as a workbook's next edition, with a policy in JSON or "".
func (a API) SealStreamed(token, workbook, policy string, files map[string]string) (edition string, sealed []byte) {
	a.T.Helper()
	ctx, c, folder := context.Background(), a.Client(token), fstest.MapFS{}
	for name, content := range files {
		folder[name] = &fstest.MapFile{Data: []byte(content)}
	}
	var options client.PutOptions
	if policy != "" {
		must.Succeed(a.T, json.Unmarshal([]byte(policy), &options.Policy))
	}
	edition = must.Get(c.NextEdition(ctx, workbook))
	var out bytes.Buffer
	must.Get(bundle.Seal(ctx, &out, folder, c.KeyFunc(edition, options),
		bundle.SealOptions{ID: workbook, Posture: posture.GatedRoute, Stream: true}))
	return edition, out.Bytes()
}

// Upload asks the server to host a bundle.
func (a API) Upload(token, edition string, sealed []byte) Response {
	a.T.Helper()
	return a.Call(http.MethodPut, "/share/content?edition="+url.QueryEscape(edition), token, string(sealed))
}

// Host is [API.SealStreamed] and an [API.Upload] that must succeed.
func (a API) Host(token, workbook, policy string, files map[string]string) (edition string) {
	a.T.Helper()
	edition, sealed := a.SealStreamed(token, workbook, policy, files)
	a.Upload(token, edition, sealed).Want(http.StatusOK)
	return edition
}

// Link returns the secret of a new link.
func (a API) Link(token, workbook, reader string) string {
	a.T.Helper()
	return must.Get(a.Client(token).Share(context.Background(), workbook, reader))[0].Token
}

// OpenShare returns the path under which a hosted workbook's files are served, or "" and the refusal.
func (a API) OpenShare(token, workbook string) (root string, response Response) {
	a.T.Helper()
	response = a.Call(http.MethodPost, "/share/open?workbook="+url.QueryEscape(workbook), token, nil)
	if response.Status != http.StatusOK {
		return "", response
	}
	var opened api.OpenedShare
	response.Decode(&opened)
	return "/" + opened.Root, response
}
