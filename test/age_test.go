package test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"filippo.io/age"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/need"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

// An ageUser runs a real age, with the built binary as its plugin.
type ageUser struct {
	*testing.T
	*servertest.Process
	program, home string
}

func newAgeUser(t *testing.T, program string) ageUser {
	t.Parallel()
	need.Unix(t, "a link to the binary")
	u := ageUser{T: t, program: need.Program(t, program), Process: servertest.Start(t, servertest.Options{})}
	u.home = t.TempDir()
	must.Succeed(t, os.Symlink(servertest.Binary, filepath.Join(u.Dir, "age-plugin-keyturn")))
	return u
}

func (u ageUser) keyturn(args ...string) string {
	return strings.TrimSpace(u.Process.Run(operator, args...).Want(0).Stdout)
}

func (u ageUser) age(token, input string, args ...string) (stdout, stderr string) {
	cmd := exec.Command(u.program, args...)
	var out, complaints bytes.Buffer
	cmd.Dir, cmd.Stdin, cmd.Stdout, cmd.Stderr = u.Dir, strings.NewReader(input), &out, &complaints
	cmd.Env = append(servertest.Environment(u.home), "PATH="+u.Dir, "KEYTURN_URL="+u.URL, "KEYTURN_TOKEN="+token)
	if err := cmd.Run(); err != nil {
		return "", complaints.String()
	}
	return out.String(), complaints.String()
}

func (u ageUser) encrypt(args ...string) string {
	u.Helper()
	file, stderr := u.age("", "the plaintext", append([]string{"-e"}, args...)...)
	if file == "" {
		u.Fatal(stderr)
	}
	return file
}

// decrypts wants the plaintext, or if refusal is set a failure that says so.
func (u ageUser) decrypts(token, file, refusal string, identities ...string) {
	u.Helper()
	args := []string{"-d"}
	for _, identity := range identities {
		args = append(args, "-i", identity)
	}
	stdout, stderr := u.age(token, file, args...)
	if (stdout == "the plaintext") != (refusal == "") || !strings.Contains(stderr, refusal) {
		u.Errorf("got %q, and want the refusal %q in %q", stdout, refusal, stderr)
	}
}

func (u ageUser) saveKey(name string) *age.X25519Identity {
	key := must.Get(age.GenerateX25519Identity())
	must.Succeed(u, os.WriteFile(filepath.Join(u.Dir, name), []byte("# a comment\n"+key.String()+"\n"), 0o600))
	return key
}

func TestAgeUsesASavedLoginAndSaysHowToRenewIt(t *testing.T) {
	u := newAgeUser(t, "age")
	file := u.encrypt("-r", u.keyturn("age", "new", "--id", "w", "-o", "w.id", "--user", "ann"))
	loginWithToken(t, u.home, u.Token("ann", "client", ""), u.URL, "--profile", "work")
	u.decrypts("", file, "", "w.id")
	u.keyturn("user", "block", "ann")
	u.decrypts("", file, "sign in again with keyturn login "+u.URL+" --profile work --with-token", "w.id")
}

func TestRealAgeDecryptsThroughTheGate(t *testing.T) {
	for _, program := range []string{"age", "age-1.3.2"} {
		t.Run(program, func(t *testing.T) {
			u := newAgeUser(t, program)
			ann, bob := u.Token("ann", "client", ""), u.Token("bob", "client", "")
			recipient := u.keyturn("age", "new", "--id", "w", "-o", "w.id", "--user", "ann", "--max-releases", "3")
			own := u.saveKey("own.key").Recipient().String()
			file, others := u.encrypt("-r", own, "-r", recipient), u.encrypt("-r", own)

			for range 4 {
				u.decrypts(ann, others, "", "w.id", "own.key")
			}
			u.decrypts(ann, file, "", "w.id")
			u.decrypts(bob, file, "not granted to you", "w.id")
			u.decrypts(bob, others, "", "w.id", "own.key")
			u.decrypts("kt_expired", file, "keyturn login", "w.id")
			u.keyturn("suspend", "--workbook", "w")
			u.decrypts(ann, file, "suspended", "w.id")
			u.keyturn("resume", "--workbook", "w")
			u.decrypts(ann, u.encrypt("-i", "w.id"), "", "w.id")

			// A second identity takes the workbook's policy, and the file goes on naming the first.
			second := u.keyturn("age", "new", "--id", "w", "-o", "w.id")
			u.decrypts(bob, u.encrypt("-r", second), "not granted to you", "w.id")
			u.decrypts(ann, file, "", "w.id")
			u.decrypts(ann, file, "no identity matched", "w.id")
			saved := strings.TrimSpace(string(must.Get(os.ReadFile(filepath.Join(u.Dir, "w.id")))))
			if again := u.keyturn("age", "identity", "--id", "w"); again != saved || strings.Contains(saved, "SECRET") {
				t.Errorf("printed %q, and saved %q", again, saved)
			}
			u.Process.Run(bob, "age", "identity", "--id", "w").Want(4)

			share := strings.Fields(strings.Split(file, "-> X25519 ")[2])[0][:22]
			lines := u.keyturn("audit", "show", "--data", u.Data, "--json")
			if !strings.Contains(lines, `file `+share+`"`) {
				t.Errorf("no audit line names the file %s", share)
			}
			u.decrypts(ann, u.encrypt("-r", second), "", "w.id")
			u.keyturn("revoke", "--workbook", "w")
			u.decrypts(ann, u.encrypt("-r", second), "revoked", "w.id")
			u.Stop()
			u.decrypts(ann, file, "no answer from", "w.id")
		})
	}
}

func TestRealAgeWithAPostQuantumIdentity(t *testing.T) {
	u := newAgeUser(t, "age-1.3.2")
	recipient := u.keyturn("age", "new", "--id", "w", "-o", "w.id", "--post-quantum")
	file := u.encrypt("-r", recipient)
	if !strings.HasPrefix(recipient, "age1pq1") || !strings.Contains(file, "mlkem768x25519") {
		t.Errorf("the recipient is %.20s", recipient)
	}
	u.decrypts(operator, file, "", "w.id")
}

func TestAnImportedAgeIdentityIsRevokedForGood(t *testing.T) {
	u := newAgeUser(t, "age")
	key := u.saveKey("keys.txt")
	file, ann := u.encrypt("-r", key.Recipient().String()), u.Token("ann", "client", "")
	importKey := []string{"age", "import", "keys.txt", "--id", "w", "-o", "w.id", "--user", "ann"}
	wantValue(t, u.keyturn(importKey...), key.Recipient().String())
	u.decrypts(ann, file, "", "w.id")
	u.keyturn("policy", "set", "--workbook", "w", "--user", "bob")
	u.keyturn(importKey...)
	u.decrypts(ann, file, "not granted", "w.id")
	// Once the workbook's identities differ in policy, a new one takes neither.
	u.keyturn("age", "new", "--id", "w", "-o", "w.id", "--user", "cy")
	u.Process.Run(operator, "age", "new", "--id", "w", "-o", "w.id").Want(1)
	u.keyturn("revoke", "--workbook", "w")
	u.Process.Run(operator, importKey...).Want(1)
	u.Process.Run(operator, "age", "import", "keys.txt", "--id", "x", "-o", "keys.txt", "--force").Want(2)
}

func TestAnAgeIdentityStaysApartFromBundles(t *testing.T) {
	t.Parallel()
	c := newAgeCustody(t, 1)
	engine := c.server.Token("ci", "engine", "")
	c.run(engine, "seal shop --id shop -o first --wrapped-only", 0)
	c.run(engine, "age new --id shop -o id --user ann", 1, "a workbook of their own")
	c.server.Call("POST", "/age/identities", engine, `{"workbook":"shop","policy":{}}`).Want(409)
	c.run(operator, "revoke --workbook shop", 0)
	c.run(engine, "age new --id shop -o id", 1, "wrapped_only")
	c.run(engine, "age new --id shop -o id --user ann", 0)

	// A later seal takes another edition, so its revocation leaves the identities.
	c.run(engine, "age new --id secrets -o id", 0)
	c.run(engine, "seal shop --id secrets -o later", 0)
	c.run(engine, "age new --id secrets -o id", 0)
	c.run(operator, "revoke --bundle later", 0, "revoked 1 key")
	if file := c.run(c.reader, "age identity --id secrets", 0); strings.Count(file, "AGE-PLUGIN-") != 2 {
		t.Errorf("got %q", file)
	}
}

func TestRacingAgeIdentitiesStayApartFromOtherKeys(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t, servertest.Options{})
	ctx, c, ann := t.Context(), s.Client(operator), s.Client(s.Token("ann", "client", ""))
	for round := range 30 {
		mixed, own := fmt.Sprint("mixed", round), fmt.Sprint("own", round)
		var racing sync.WaitGroup
		add := func(workbook string, allowed error) {
			racing.Go(func() {
				_, err := c.AddAgeIdentity(ctx, api.NewAgeIdentity{Workbook: workbook})
				if err != nil && !errors.Is(err, allowed) {
					t.Error(err)
				} else if err == nil {
					// One that came after the other key would have taken its policy, which leaves ann out.
					if listed, err := ann.AgeIdentities(ctx, workbook); len(listed.Identities) == 0 {
						t.Errorf("an identity joined the other key of %s (%v)", workbook, err)
					}
				}
			})
		}
		for range 4 {
			add(own, nil)
		}
		add(mixed, client.ErrConflict)
		other := map[string]any{"key": make([]byte, 32), "policy": json.RawMessage(`{"scopes":["staff"]}`)}
		put := s.Call("PUT", servertest.KeyPath(mixed+":a"), operator, other)
		racing.Wait()
		put.Want(204)
	}
}

func TestAnAgeIdentityLeavesByNoRoute(t *testing.T) {
	s := startServer(t)
	ctx, c, key := t.Context(), s.Client(operator), must.Get(age.GenerateX25519Identity())
	identity := must.Get(c.AddAgeIdentity(ctx, api.NewAgeIdentity{Workbook: "w", Import: []byte(key.String())}))
	_, released := c.Key(ctx, identity.KeyID)
	_, opened := c.Open(ctx, []string{identity.KeyID})
	if !errors.Is(released, client.ErrNotFound) || !errors.Is(opened, client.ErrNotFound) {
		t.Errorf("a release got %v, and an open %v", released, opened)
	}
	s.Call("PUT", servertest.KeyPath(identity.KeyID), operator, api.KeyMaterial{Key: make([]byte, 32)}).Want(409)
	encoded := strings.Trim(string(must.Get(json.Marshal([]byte(key.String())))), `"`)
	for _, path := range []string{"/rcp/keys?prefix=w", "/admin/paths?prefix=w", "/admin/audit"} {
		body := s.Call("GET", path, operator, nil).Want(200).Body + s.Log()
		if strings.Contains(body, key.String()) || strings.Contains(body, encoded) {
			t.Errorf("%s or the log shows the secret", path)
		}
	}

	// Nor does the lane use a key of another lane, whatever it holds.
	plain := escrow.KeyID("w", "age1plain")
	s.Put(operator, plain, "{}")
	request := ageRequest(t, identity)
	request.KeyID = plain
	s.Call("POST", "/age/unwrap", operator, request).Want(404)
	wantValue(t, len(must.Get(c.AgeIdentities(ctx, "w")).Identities), 1)
}
