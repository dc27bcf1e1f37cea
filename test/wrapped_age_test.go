package test

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdh"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"filippo.io/age"
	"filippo.io/age/plugin"
	"filippo.io/age/tag"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/etcdtest"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/need"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

// An ageCustody is a server, a folder "shop" and a client's token.
type ageCustody struct {
	*testing.T
	server *servertest.Process
	reader string
	env    []string
}

func newAgeCustody(t *testing.T, files int, serve ...string) *ageCustody {
	c := &ageCustody{T: t, server: servertest.Start(t, servertest.Options{Args: serve})}
	c.reader = c.server.Token("ann", "client", "")
	must.Succeed(t, os.Mkdir(c.path("shop"), 0o700))
	for i := range files {
		c.save(fmt.Sprint("shop/", i), fmt.Sprint("file ", i))
	}
	return c
}

func (c *ageCustody) path(name string) string { return filepath.Join(c.server.Dir, name) }

func (c *ageCustody) save(name, text string) {
	must.Succeed(c, os.WriteFile(c.path(name), []byte(text), 0o600))
}

// run wants the status, and returns both outputs, which must hold each of says.
func (c *ageCustody) run(token, line string, status int, says ...string) string {
	c.Helper()
	env := append([]string{"KEYTURN_URL=" + c.server.URL, "KEYTURN_TOKEN=" + token}, c.env...)
	result := servertest.Run(c, c.server.Dir, env, strings.Fields(line)...).Want(status)
	output := result.Stdout + result.Stderr
	for _, text := range says {
		if !strings.Contains(output, text) {
			c.Errorf("%.80s: want %q in %q", line, text, output)
		}
	}
	return output
}

// keygen writes name.key and name.pub with the real age-keygen, and returns the recipient.
func (c *ageCustody) keygen(name string, flags ...string) string {
	program, key := need.Program(c, "age-keygen-1.3.2"), c.path(name+".key")
	must.Succeed(c, exec.Command(program, append(flags, "-o", key)...).Run())
	recipient := string(must.Get(exec.Command(program, "-y", key).Output()))
	c.save(name+".pub", recipient)
	return strings.TrimSpace(recipient)
}

func hashedName(kind, recipient string) string {
	return fmt.Sprintf("%s:%x", kind, sha256.Sum256([]byte(recipient)))
}

func TestSealOpenAndGrantWithKeysFromAgeKeygen(t *testing.T) {
	t.Parallel()
	const warning = "no post-quantum protection"
	c := newAgeCustody(t, 3)
	classic, hybrid := c.keygen("classic"), c.keygen("hybrid", "-pq")
	c.keygen("second", "-pq")
	did, name := strings.TrimSpace(c.run("", "identity new -o did.key", 0)), hashedName("age1pq", hybrid)
	c.run("", "identity show hybrid.key", 0, hybrid)

	quiet := c.run(operator, "seal shop --id shop -o pq --to "+hybrid, 0, name)
	c.run(c.reader, "open pq -o opened -i hybrid.key", 0)
	if got := string(must.Get(os.ReadFile(c.path("opened/2")))); got != "file 2" {
		t.Errorf("opened %q", got)
	}
	c.run(c.reader, "cat pq 1 -i second.key", 4, "only what was sealed or granted to it")
	quiet += c.run(c.reader, "grant pq --to second.pub -i hybrid.key", 0, "added 3")
	if strings.Contains(quiet, warning) {
		t.Errorf("only post-quantum recipients, and yet: %s", quiet)
	}
	c.run(c.reader, "cat pq 1 -i second.key", 0, "file 1")
	c.run(c.reader, "grant pq --to "+did+" -i second.key", 3, "added by a grant")
	c.run(c.reader, "grant pq --to "+did+" -i hybrid.key", 0, warning)
	c.run(c.reader, "grant pq --to classic.pub -i did.key", 0, "added 3")
	c.run(c.reader, "cat pq 0 -i classic.key", 0, "file 0")
	c.run(c.reader, "ungrant pq --to second.pub -i hybrid.key", 0, "removed 3")
	c.run(operator, "policy explain --bundle pq --user ann --did hybrid.pub", 0, "granted: ann")
	c.run(operator, "policy explain --bundle pq --user ann --did second.pub", 0, "not_recipient")

	c.run(operator, "seal shop --id shop -o next --inherit", 1, name, "give all 3 with --to")
	c.run(operator, "seal shop --id shop -o next --to "+name, 1, "only the hash")
	c.run(operator, "seal shop --id shop -o next --inherit --to hybrid.pub --to "+did, 0,
		warning, "leaves out these recipients of shop: "+classic)
	c.run(operator, "ungrant next --to "+name, 0, "removed 3")
	c.run(c.reader, "cat next 0 -i hybrid.key", 4)
	c.run(c.reader, "grant next --to classic.pub -i did.key", 0)
	c.run(operator, "seal shop --id shop -o last --inherit", 0, classic, did)
	c.save("both.key", string(must.Get(os.ReadFile(c.path("hybrid.key"))))+
		string(must.Get(os.ReadFile(c.path("classic.key")))))
	c.run(c.reader, "cat last 2 -i both.key", 0, "file 2")
	c.run(c.reader, "ungrant last --to classic.pub -i both.key", 0, "removed 3")
}

// The copy is read here as docs/reference/formats.md describes it, with the real age and none of keyturn's code.
func TestRealAgeOpensACopy(t *testing.T) {
	t.Parallel()
	c := newAgeCustody(t, 1)
	hybrid, id := c.keygen("hybrid", "-pq"), escrow.KeyID("shop", "0")
	key := escrow.NewKey()
	must.Succeed(t, c.server.Client(operator).Put(t.Context(), []escrow.NamedKey{{ID: id, Key: key}},
		client.PutOptions{To: []string{hybrid}}))
	var released api.ReleasedKey
	c.server.Call("POST", servertest.KeyPath(id), c.reader, api.ReleaseKeyRequest{DID: &hybrid}).
		Want(200).Decode(&released)
	wrapped := []byte(released.Wrapped)

	decrypt := exec.Command(need.Program(t, "age-1.3.2"), "-d", "-i", c.path("hybrid.key"))
	decrypt.Stdin = bytes.NewReader(wrapped[98:])
	material := must.Get(hkdf.Key(sha256.New, must.Get(decrypt.Output()), nil, "ktage1", 64))
	gcm := must.Get(cipher.NewGCM(must.Get(aes.NewCipher(material[:32]))))
	signing := ed25519.NewKeyFromSeed(material[32:]).Public().(ed25519.PublicKey)
	if !bytes.Equal(must.Get(gcm.Open(nil, wrapped[38:50], wrapped[50:98], []byte(id))), key[:]) ||
		string(wrapped[:38]) != "ktage1"+string(signing) || released.DID != hashedName("age1pq", hybrid) {
		t.Errorf("the copy for %s is not as documented", released.DID)
	}
}

func TestAHardwareKeyIsTouchedOnce(t *testing.T) {
	t.Parallel()
	need.Unix(t, "a plugin without .exe")
	c := newAgeCustody(t, 130)
	inner := must.Get(age.GenerateX25519Identity())
	recipient := plugin.EncodeRecipient("toy", []byte(inner.Recipient().String()))
	identity := plugin.EncodeIdentity("toy", []byte(inner.String()))
	c.save("toy.key", "#       Serial: 1, Slot: 1\n#    Recipient: "+recipient+"\n"+identity+"\n")
	c.save("bare.key", identity)
	seal, friend := "seal shop --id shop -o b --to "+recipient, c.keygen("friend")
	c.run(operator, seal, 1, "age-plugin-toy, which is not on PATH")

	bin := t.TempDir()
	if output, err := exec.Command("go", "build", "-o", bin, "./testdata/age-plugin-toy").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	c.env = []string{"PATH=" + bin}
	c.run(operator, seal, 0, "as shop\n", hashedName("age1toy", recipient))
	for _, line := range []string{"open b -o opened", "grant b --to " + friend, "ungrant b --to " + friend} {
		if output := c.run(c.reader, line+" -i toy.key", 0, "130"); strings.Count(output, "touch the token") != 1 {
			t.Errorf("%s: want one touch in %q", line, output)
		}
	}
	c.run(c.reader, "cat b 7 -i toy.key", 0, "file 7")
	c.run(c.reader, "cat b 7 -i bare.key", 1, "does not reveal its recipient")
	c.env = append(c.env, "TOY_LOCKED=1")
	c.run(c.reader, "cat b 7 -i toy.key", 1, "the token is locked")
	c.env = nil
	c.run(c.reader, "cat b 7 -i toy.key", 1, "age-plugin-toy, which is not on PATH")
}

func TestATagRecipientNeedsNoPluginAndIsInherited(t *testing.T) {
	t.Parallel()
	c := newAgeCustody(t, 1)
	point := must.Get(ecdh.P256().GenerateKey(nil)).PublicKey().Bytes()
	compressed := append([]byte{2 + point[64]&1}, point[1:33]...)
	recipient := must.Get(tag.NewClassicRecipient(compressed)).String()
	c.run(operator, "seal shop --id shop -o b --to "+recipient, 0, recipient)
	c.run(operator, "seal shop --id shop -o b --inherit", 0, recipient)
}

func TestAPageForAnAgeRecipientWarnsAndOpensByCommand(t *testing.T) {
	t.Parallel()
	c := newAgeCustody(t, 1)
	c.run(operator, "seal shop --id shop -o b.html --to "+c.keygen("dana"), 0, "a browser cannot use an age identity")
	c.run(c.reader, "cat b.html 0 -i dana.key", 0, "file 0")
}

// Twenty keys with this many copies are more than a request carries, and than etcd commits at a time.
func TestPostQuantumCopiesFitEtcd(t *testing.T) {
	t.Parallel()
	c := newAgeCustody(t, 20, "--etcd", etcdtest.Start(t).URL())
	c.keygen("first", "-pq")
	late := c.keygen("late", "-pq")
	team := func(name string, size int) {
		var lines string
		for range size {
			lines += must.Get(age.GenerateHybridIdentity()).Recipient().String() + "\n"
		}
		c.save(name, lines)
	}
	team("team", 66)
	team("more", 4)
	seal := "seal shop --id shop -o b --to first.pub --to team"
	c.run(operator, seal, 0)
	c.run(operator, seal+" --replace", 0)
	c.run(c.reader, "grant b -i first.key --to "+late, 0, "added 20")
	c.run(c.reader, "cat b 19 -i late.key", 0, "file 19")
	c.run(c.reader, "grant b -i first.key --to more", 1, "the limit is 128 KiB")
	c.run(operator, seal+" --to more", 1, "the limit is 128 KiB")
	c.run(operator, "ungrant b --to team", 0, "removed 1")
	c.run(operator, "revoke --bundle b", 0)
	c.run(c.reader, "cat b 19 -i late.key", 4)
}
