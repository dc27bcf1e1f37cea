package test

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"io"
	"iter"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
	"github.com/keyturn/keyturn/release/epoch/blob"
	"github.com/keyturn/keyturn/release/epoch/player"
)

// browserFiles are the operations that only a browser asks for, and so need no method in the Go client.
var browserFiles = []string{
	"clientScript", "console", "consoleRedirect", "consoleScript", "consoleStyle", "consoleIcon",
	"sharedRoot", "sharedFile",
	"reader", "readerScript", "readerStyle",
	"getHLSPlaylist", "releaseHLSKeyByTicket",
}

// startEveryLane returns a server that has every route.
func startEveryLane(t *testing.T) *servertest.Process {
	t.Parallel()
	options := dcaRoute("wrapKey").options(t)
	options.Args = append(options.Args, "--quic-listen", "127.0.0.1:0", "--journal", t.TempDir())
	return servertest.Start(t, options)
}

type apiContent map[string]struct{ Schema json.RawMessage }

// An apiOperation is one method on one path of the OpenAPI document.
type apiOperation struct {
	OperationID string
	RequestBody struct{ Content apiContent }
	Responses   map[string]struct{ Content apiContent }

	method, path string
	pattern      *regexp.Regexp
	succeeded    bool
}

// An apiChecker is a transport that fails the test if a body does not match the OpenAPI document.
type apiChecker struct {
	t          *testing.T
	operations []*apiOperation
	failure    apiContent
}

func newAPIChecker(t *testing.T, s *servertest.Process) *apiChecker {
	var document struct {
		Paths      map[string]map[string]*apiOperation
		Components struct {
			Responses struct{ Error struct{ Content apiContent } }
		}
	}
	s.Call("GET", "/openapi.json", "", nil).Want(200).Decode(&document)
	checker := &apiChecker{t: t, failure: document.Components.Responses.Error.Content}
	for path, operations := range document.Paths {
		pattern := regexp.MustCompile("^" + regexp.MustCompile(`\{\w+\}`).ReplaceAllString(path, ".+") + "$")
		for method, operation := range operations {
			operation.method, operation.path, operation.pattern = strings.ToUpper(method), path, pattern
			checker.operations = append(checker.operations, operation)
		}
	}
	return checker
}

func (c *apiChecker) find(method, path string) *apiOperation {
	for _, operation := range c.operations {
		if operation.method == method && operation.pattern.MatchString(path) {
			return operation
		}
	}
	panic(method + " " + path + " is not in the OpenAPI document")
}

func (c *apiChecker) client(s *servertest.Process, token string) *client.Client {
	return must.Get(client.New(s.URL, token, client.WithTransport(c)))
}

func (c *apiChecker) RoundTrip(request *http.Request) (*http.Response, error) {
	operation := c.find(request.Method, request.URL.Path)
	if _, raw := operation.RequestBody.Content["application/octet-stream"]; request.ContentLength > 0 && !raw {
		body := must.Get(io.ReadAll(must.Get(request.GetBody())))
		if err := validateJSON(operation.RequestBody.Content, body); err != nil {
			c.t.Errorf("the request of %s: %v", operation.OperationID, err)
		}
	}
	response, err := http.DefaultTransport.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body := must.Get(io.ReadAll(response.Body))
	answer, described := operation.Responses[strconv.Itoa(response.StatusCode)]
	if described {
		operation.succeeded = true
	} else {
		answer.Content = c.failure
	}
	mediaType, _, _ := strings.Cut(response.Header.Get("Content-Type"), ";")
	if _, ok := answer.Content[mediaType]; !ok && len(answer.Content)+len(body) > 0 {
		c.t.Errorf("%s answered %d as undescribed %q", operation.OperationID, response.StatusCode, mediaType)
	} else if mediaType == "application/json" {
		if err := validateJSON(answer.Content, body); err != nil {
			c.t.Errorf("the answer of %s: %v", operation.OperationID, err)
		}
	}
	whole := *response
	whole.Body = io.NopCloser(bytes.NewReader(body))
	return &whole, nil
}

// validateJSON is stricter than the document, in that it also refuses a member that is not described.
func validateJSON(content apiContent, body []byte) error {
	closed := strings.ReplaceAll(string(content["application/json"].Schema),
		`"properties":`, `"additionalProperties":false,"properties":`)
	schema, err := jsonschema.UnmarshalJSON(strings.NewReader(closed))
	if err != nil {
		return err
	}
	value, err := jsonschema.UnmarshalJSON(bytes.NewReader(body))
	if err != nil {
		return err
	}
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat()
	compiler.AssertContent()
	if err := compiler.AddResource("urn:body", schema); err != nil {
		return err
	}
	return compiler.MustCompile("urn:body").Validate(value)
}

// wantItems reads a whole listing, and returns its items.
func wantItems[Item any](t *testing.T, listing iter.Seq2[Item, error], want int) []Item {
	t.Helper()
	items, err := client.Collect(listing)
	if err != nil || len(items) != want {
		t.Fatalf("got %d items and the error %v, want %d items", len(items), err, want)
	}
	return items
}

func wantValue[V comparable](t *testing.T, got, want V) {
	t.Helper()
	if got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

// TestTheClientCallsEveryRouteAsDescribed calls each route through its typed method, and validates both bodies.
func TestTheClientCallsEveryRouteAsDescribed(t *testing.T) {
	s := startEveryLane(t)
	checker := newAPIChecker(t, s)
	c := checker.client(s, operator)
	callKeyRoutes(t, c)
	callEditionRoutes(t, c)
	callAccountRoutes(t, c)
	callEpochRoutes(t, c, s)
	callKeysetRoutes(t, c)
	callDCARoutes(t, checker.client(s, s.Token("reader", "admin", "", "premium")), c, s)
	callAgeRoutes(t, c)
	callShareRoutes(t, c)
	callHLSRoutes(t, c, s)
	callServiceRoutes(t, c)

	seen := map[string]bool{"": true}
	for _, operation := range checker.operations {
		if seen[operation.OperationID] {
			t.Errorf("%s %s has no operationId of its own", operation.method, operation.path)
		}
		seen[operation.OperationID] = true
		if operation.succeeded == slices.Contains(browserFiles, operation.OperationID) {
			t.Errorf("%s %s needs a method in release/client, and a call here", operation.method, operation.path)
		}
	}
}

func callKeyRoutes(t *testing.T, c *client.Client) {
	ctx, shop := t.Context(), client.KeyFilter{Prefix: "shop"}
	wantValue(t, must.Get(c.NextEdition(ctx, "shop")), "shop")
	policy := &posture.Policy{
		Users: []posture.User{{UserID: "operator"}, {UserID: "bob", TenantID: "acme"}}, MaxReleases: new(int64(9)),
	}
	mint := api.MintRequest{Prefix: "shop", Paths: []string{"a.txt"}, Policy: policy}
	minted := must.Get(c.MintKeys(ctx, mint)).Keys[0]
	const oddID = "shop:a/b %?#é"
	must.Succeed(t, c.PutKey(ctx, oddID, api.PutKeyRequest{KeyMaterial: api.KeyMaterial{Key: minted.Key}}))
	wantValue(t, string(must.Get(c.ReleaseKey(ctx, oddID, api.ReleaseKeyRequest{})).Key), string(minted.Key))
	if keys, err := c.Keys(ctx, []string{minted.KeyID, "missing"}); len(keys) != 1 || err == nil {
		t.Errorf("got %d keys and the error %v, want one key and a refusal", len(keys), err)
	}
	wantValue(t, must.Get(c.EditionPolicy(ctx, "shop")).Policy, nil)
	wantValue(t, must.Get(c.SetPolicy(ctx, shop, *policy)).Updated, 2)
	edit := posture.Edit{Add: posture.Policy{Scopes: []string{"paid"}}}
	wantValue(t, must.Get(c.EditPolicy(ctx, client.KeyFilter{KeyID: oddID}, edit)).Updated, 1)
	wantValue(t, must.Get(c.Explain(ctx, api.ExplainRequest{KeyID: oddID, UserID: "eve"})).Reason, posture.NotGranted)
	wantItems(t, c.ListKeys(ctx, shop), 2)
	wantItems(t, c.ListWorkbooks(ctx, "SHO"), 1)
	wantItems(t, c.FindPaths(ctx, "shop", ".txt"), 1)
	wantValue(t, must.Get(c.Editions(ctx, "shop")).Editions[0].Keys, 2)
	wantValue(t, must.Get(c.Delete(ctx, oddID)), true)
	wantValue(t, must.Get(c.DeletePrefix(ctx, "shop")), 1)

	alice, bob := ed25519.NewKeyFromSeed(make([]byte, 32)), ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, 32))
	dids := []string{bridge.DID(alice.Public().(ed25519.PublicKey)), bridge.DID(bob.Public().(ed25519.PublicKey))}
	must.Succeed(t, c.Put(ctx, []escrow.NamedKey{{ID: "w", Key: escrow.NewKey()}}, client.PutOptions{To: dids[:1]}))
	wantValue(t, must.Get(c.Grant(ctx, alice, []string{"w"}, dids[1:])), 1)
	wantValue(t, must.Get(c.ReleaseKey(ctx, "w", api.ReleaseKeyRequest{DID: &dids[1]})).DID, dids[1])
	wantValue(t, must.Get(c.Ungrant(ctx, alice, []string{"w"}, dids[1:])), 1)
}

func callEditionRoutes(t *testing.T, c *client.Client) {
	ctx, book, key := t.Context(), client.KeyFilter{Prefix: "book", Exact: true}, escrow.NewKey()
	begin := api.ReplacementRequest{Prefix: "book", Policy: &posture.Policy{MaxOpens: new(int64(2))}}
	id := must.Get(c.BeginReplacement(ctx, begin)).ID
	staged := []api.NewKey{{KeyID: "book:YQ", KeyMaterial: api.KeyMaterial{Key: key[:]}}}
	must.Succeed(t, c.Do(ctx, "POST", "/rcp/keys", api.PutKeysRequest{Keys: staged, Replacement: id}, nil))
	must.Succeed(t, c.SwitchReplacement(ctx, api.SwitchRequest{Prefix: "book", ID: id, Keys: 1}))
	open := api.OpenRequest{KeyIDs: []string{"book:YQ"}}
	wantValue(t, must.Get(c.Suspend(ctx, book)).Updated, 1)
	wantValue(t, wantItems(t, c.DescribeWorkbook(ctx, book), 1)[0].Suspended, true)
	wantValue(t, must.Get(c.OpenKeys(ctx, open)).Refused.KeyID, "book:YQ")
	wantValue(t, must.Get(c.Resume(ctx, book)).Updated, 1)
	wantValue(t, string(must.Get(c.OpenKeys(ctx, open)).Keys[0]), string(key[:]))
	wantValue(t, wantItems(t, c.Readers(ctx, book), 1)[0].Opens, 1)
	wantValue(t, must.Get(c.ReportReaders(ctx, book)).Readers[0].Opens, 1)
	wantValue(t, must.Get(c.ReportReaders(ctx, client.KeyFilter{Prefix: "shop"})).Untracked, 1)
}

func callAccountRoutes(t *testing.T, c *client.Client) {
	ctx, user := t.Context(), posture.User{UserID: "a/b é", TenantID: "acme"}
	wantValue(t, must.Get(c.WhoAmI(ctx)).Role, posture.Operator)
	issued := must.Get(c.IssueToken(ctx, api.TokenRequest{UserID: "ada", Scopes: []string{"paid"}, TTL: "1h"}))
	wantValue(t, wantItems(t, c.ListTokens(ctx), 1)[0].ID, issued.ID)
	wantValue(t, must.Get(c.RevokeToken(ctx, issued.ID)).Deleted, 1)
	must.Succeed(t, c.BlockUser(ctx, user))
	wantValue(t, wantItems(t, c.ListBlocks(ctx), 1)[0].UserID, user.UserID)
	wantValue(t, must.Get(c.UnblockUser(ctx, user)).Deleted, 1)
}

func callEpochRoutes(t *testing.T, c *client.Client, s *servertest.Process) {
	ctx, user := t.Context(), client.UserFilter{UserID: new("operator")}
	sealed, key, err := blob.Seal(strings.NewReader("film"), 4)
	must.Succeed(t, err)
	hash := blob.Sum(sealed)
	film := api.NewBlob{Hash: hash.String(), BlobKey: key[:], BlobObject: api.BlobObject{Size: int64(len(sealed))}}
	must.Succeed(t, c.PutBlobs(ctx, api.PutBlobsRequest{Blobs: []api.NewBlob{film}}))
	wantItems(t, c.ListBlobs(ctx), 1)

	config := epochConfig(t, s.URL, operator)
	config.Identity = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	connection := must.Get(player.Dial(ctx, config))
	defer connection.Close()
	device := must.Get(player.OpenDevice(config.Identity, t.TempDir()))
	must.Get(device.Lease(ctx, connection, []blob.Hash{hash}, player.Terms{}))
	did := wantItems(t, c.ListDevices(ctx, user), 1)[0].DeviceID
	wantValue(t, must.Get(c.FreeDevice(ctx, did, user)).Freed, 1)
	stream := must.Get(c.Streams(ctx, user)).Streams[0]
	wantValue(t, must.Get(c.CloseStreams(ctx, client.UserFilter{UserID: new("nobody")})).Closed, 0)
	wantValue(t, must.Get(c.CloseStream(ctx, stream.ID)).Closed, 1)
	must.Succeed(t, c.ReplaceEpochRoot(ctx))
}

func callKeysetRoutes(t *testing.T, c *client.Client) {
	ctx, event := t.Context(), api.EventQuery{ID: uuid.NewString()}
	key := must.Get(c.RegisterEvent(ctx, api.EventRegistration{UUID: event.ID, CreatedAt: new(int64(7))})).Key
	wantValue(t, string(must.Get(c.ReleaseEventKey(ctx, api.EventKeyRequest{EventQuery: event})).Key), string(key))
	batch := api.EventKeysRequest{Requests: []api.EventQuery{event, {ID: uuid.NewString()}}}
	wantValue(t, must.Get(c.ReleaseEventKeys(ctx, batch)).Keys[1].Error.Code, "not_found")
	wantValue(t, must.Get(c.RevokeEvent(ctx, event.ID)).Deleted, 1)
	wantValue(t, must.Get(c.AddKeyset(ctx, api.NewKeyset{KeysetID: "next"})).KeysetID, "next")
	wantValue(t, len(must.Get(c.Keysets(ctx)).Keysets), 2)
	wantValue(t, must.Get(c.RemoveKeyset(ctx, "next")).Deleted, 1)
}

func callDCARoutes(t *testing.T, reader, c *client.Client, s *servertest.Process) {
	ctx := t.Context()
	publisher, id, rendered := dcaRender(t, s, "premium")
	var request api.UnlockRequest
	must.Succeed(t, json.Unmarshal(must.Get(json.Marshal(rendered)), &request))
	wantValue(t, len(must.Get(reader.UnlockDCA(ctx, request)).Keys), 1)
	wantValue(t, len(must.Get(c.DCAIssuerKeys(ctx, publisher.Domain)).Keys), 1)
	wantValue(t, must.Get(c.RevokeDCAShare(ctx, publisher.Domain, "share")).Deleted, 1)
	wantValue(t, must.Get(c.RevokeDCAResource(ctx, publisher.Domain, id)).Deleted, 1)
	if _, err := reader.UnlockDCA(ctx, request); err == nil {
		t.Error("a revoked resource was unlocked")
	}
}

func callAgeRoutes(t *testing.T, c *client.Client) {
	identity := must.Get(c.AddAgeIdentity(t.Context(), api.NewAgeIdentity{Workbook: "secrets"}))
	wantValue(t, must.Get(c.AgeIdentities(t.Context(), "secrets")).Identities[0], identity)
	wantValue(t, len(must.Get(c.UnwrapAge(t.Context(), ageRequest(t, identity))).FileKey), 16)
}

func callServiceRoutes(t *testing.T, c *client.Client) {
	ctx := t.Context()
	wantValue(t, must.Get(c.Health(ctx)).Status, "ok")
	wantValue(t, must.Get(c.Ready(ctx)).Status, "ready")
	wantValue(t, must.Get(c.Handshake(ctx)).RCP, "1")
	wantValue(t, must.Get(c.Login(ctx)).Provider, nil)
	wantValue(t, bytes.Contains(must.Get(c.OpenAPI(ctx)), []byte(`"openapi":"3.1.0"`)), true)
	wantValue(t, must.Get(c.Status(ctx)).Store, "disk")
	wantValue(t, len(must.Get(c.AuditEvents(ctx, 1000)).Events) > 20, true)
	wantValue(t, len(must.Get(c.AuditLog(ctx, api.AuditFilter{Action: "audit.start"}, "")).Events), 1)
	wantValue(t, len(must.Get(c.RecentRows(ctx, 5)).Rows), 5)
	wantValue(t, len(must.Get(c.Activity(ctx)).Minutes), 60)
	for _, body := range []io.ReadCloser{must.Get(c.Metrics(ctx)), must.Get(c.Backup(ctx))} {
		wantValue(t, len(must.Get(io.ReadAll(body))) > 0, true)
		must.Succeed(t, body.Close())
	}
	wantValue(t, must.Get(c.RotateRoot(ctx, api.RotateRootRequest{})).RootKeyID != "", true)
	key := api.KeyMaterial{Key: make([]byte, escrow.KeySize)}
	must.Succeed(t, c.PutKey(ctx, "undone:YQ", api.PutKeyRequest{KeyMaterial: key}))
	undo := api.RestoreWorkbookRequest{Workbook: "undone", Until: time.Now()}
	wantValue(t, must.Get(c.RestoreWorkbook(ctx, undo)).Live, 1)
}

// sampleQueries has what the GET routes that need a parameter are given.
var sampleQueries = map[string]string{
	"/age/identities": "?workbook=shop", "/share/links": "?workbook=shop",
	"/rcp/editions": "?prefix=shop", "/admin/editions": "?prefix=shop", "/admin/paths": "?prefix=shop",
	"/rcp/workbook": "?prefix=shop", "/rcp/readers": "?prefix=shop", "/admin/readers": "?prefix=shop",
}

// needsContent reports a route that answers only once something has been published.
func needsContent(operation *apiOperation) bool {
	return strings.Contains(operation.path, "{") || operation.path == "/share/view" ||
		operation.path == "/share/content"
}

// A new server has empty listings, which must not be null, and a handshake with null members.
func TestANewServerAnswersAsDescribed(t *testing.T) {
	s := startServer(t)
	checker := newAPIChecker(t, s)
	for _, operation := range checker.operations {
		if operation.method == http.MethodGet && !needsContent(operation) {
			url := s.URL + operation.path + sampleQueries[operation.path]
			request := must.Get(http.NewRequest(http.MethodGet, url, nil))
			request.Header.Set("Authorization", "Bearer "+operator)
			response, err := checker.RoundTrip(request)
			must.Succeed(t, err)
			must.Succeed(t, response.Body.Close())
			if !operation.succeeded {
				t.Errorf("GET %s answered %d", operation.path, response.StatusCode)
			}
		}
	}
}

func TestOpenAPISaysWhatIsRequiredOrNull(t *testing.T) {
	checker := newAPIChecker(t, startServer(t))
	editions := checker.find("GET", "/rcp/editions").Responses["200"].Content
	blobs := checker.find("POST", "/blobs").RequestBody.Content
	for _, c := range []struct {
		content apiContent
		body    string
		valid   bool
	}{
		{editions, `{"policy":null,"wrapped":false}`, true},
		{editions, `{"policy":{"users":["a",{"user_id":"b"}]},"wrapped":false}`, true},
		{editions, `{"policy":null,"wrapped":null}`, false},
		{editions, `{"wrapped":false}`, false},
		{blobs, `{"blobs":[{"hash":"a","blob_key":"","size":40}]}`, true},
		{blobs, `{"blobs":[{"hash":"a","size":40}]}`, false},
		{blobs, `{"blobs":null}`, false},
	} {
		if err := validateJSON(c.content, []byte(c.body)); (err == nil) != c.valid {
			t.Errorf("%s: got the error %v", c.body, err)
		}
	}
}

func TestHEADWorksWhereverGETDoes(t *testing.T) {
	s := startEveryLane(t)
	s.Put(operator, "once", `{"max_releases":1}`)
	for _, operation := range newAPIChecker(t, s).operations {
		if operation.method != http.MethodGet || needsContent(operation) {
			continue
		}
		path := operation.path + sampleQueries[operation.path]
		s.Call("HEAD", path, operator, nil).Want(200)
		for _, token := range []string{operator, ""} {
			head, get := s.Call("HEAD", path, token, nil), s.Call("GET", path, token, nil)
			headType, getType := head.Header.Get("Content-Type"), get.Header.Get("Content-Type")
			if head.Status != get.Status || headType != getType {
				t.Errorf("%s: HEAD gave %d %s, and GET %d %s", path, head.Status, headType, get.Status, getType)
			}
		}
	}
	s.Call("HEAD", "/rcp/key/once", operator, nil).Want(405)
	s.Call("POST", "/rcp/key/once", operator, nil).Want(200)

	backups := 0
	for _, event := range must.Get(s.Client(operator).AuditEvents(t.Context(), 1000)).Events {
		if event.Action == "backup" && event.Outcome == "done" {
			backups++
		}
	}
	if backups != 1 {
		t.Errorf("the audit log has %d backups, want only that of the GET", backups)
	}
}

func TestTheClientListsPastOnePage(t *testing.T) {
	c := startServer(t).Client(operator)
	keys := make([]escrow.NamedKey, 1001)
	for i := range keys {
		keys[i] = escrow.NamedKey{ID: "shop:" + strconv.Itoa(1000+i), Key: escrow.NewKey()}
	}
	must.Succeed(t, c.Put(t.Context(), keys, client.PutOptions{}))
	for i, info := range wantItems(t, c.ListKeys(t.Context(), client.KeyFilter{Prefix: "shop"}), len(keys)) {
		wantValue(t, info.KeyID, keys[i].ID)
	}
	wantItems(t, c.FindPaths(t.Context(), "shop", ""), len(keys))
}
