package nostr

import (
	"encoding/hex"
	"os"
	"strings"
	"testing"
)

const (
	author = "3bf0c63fcb93463407af97a5e5ee64fa883d107ef9e558472c4eb9aaaefa459d"
	// As go-nostr encodes it, with two relay hints.
	banana = "naddr1qqrxyctwv9hxzqfwwaehxw309aex2mrp0yhxummnw3ezuetcv9khqmr99ekhjer0d4skjm3wv4" +
		"uxzmtsd3jjucm0d5q3vamnwvaz7tmwdaehgu3wvfskuctwvyhxxmmdqgsrhuxx8l9ex335q7he0f09ae" +
		"j04zpazpl0ne2cgukyawd24mayt8grqsqqqa28a3lkds"
	// As nostr-tools encodes it, with its fields in the opposite order.
	summer = "naddr1qvzqqqr4gupzpxyupdmvk43ew87un0hnrmqxcdtq7vjf6mhfuhvrc4mz2ktwqhm0qythwumn8g" +
		"hj7un9d3shjtn90psk6urvv5hxxmmdqqzu82t5cw5s59tagx"
)

// NIP-19 publishes no naddr, but these share its bech32 and its fields.
func TestPublishedExamples(t *testing.T) {
	for text, want := range map[string]string{
		"npub180cvv07tjdrrgpa0j7j7tmnyl2yr6yr7l8j4s3evf6u64th6gkwsyjh6w6": author,
		"npub10elfcs4fr0l0r8af98jlmgdh9c8tcxjvz9qkw038js35mp4dma8qzvjptg": "7e7e9c42a91bfef19fa929e5fda1b72e" +
			"0ebc1a4c1141673e2794234d86addf4e",
		"nsec1vl029mgpspedva04g90vltkh6fvh240zqtv9k0t9af8935ke9laqsnlfe5": "67dea2ed018072d675f5415ecfaed7d2" +
			"597555e202d85b3d65ea4e58d2d92ffa",
		"nprofile1qqsrhuxx8l9ex335q7he0f09aej04zpazpl0ne2cgukyawd24mayt8gpp4mhxue69uhhytn" +
			"c9e3k7mgpz4mhxue69uhkg6nzv9ejuumpv34kytnrdaksjlyr9p": author,
	} {
		kind, data, err := decode(text)
		if kind == "nprofile" {
			fields, _ := splitFields(data)
			if data = fields[0]; string(fields[1]) != "wss://r.x.com" {
				t.Errorf("the relay is %q", fields[1])
			}
		}
		if err != nil || hex.EncodeToString(data) != want {
			t.Errorf("%s: %x, %v", kind, data, err)
		}
		if _, err := ParseNaddr(text); err == nil || !strings.Contains(err.Error(), kind) ||
			strings.Contains(err.Error(), text[10:20]) {
			t.Errorf("%s as an naddr: %v", kind, err)
		}
	}
}

func TestSpellingsOfOneNaddr(t *testing.T) {
	first, _ := ParseNaddr(banana)
	bare, _ := first.Naddr()
	for _, naddr := range []string{
		banana, bare, strings.ToUpper(banana), "nostr:" + bare, " NOSTR:Naddr" + bare[5:] + "\n",
	} {
		c, err := ParseNaddr(naddr)
		if err != nil || c.String() != "30023:"+author+":banana" || c.UUID() != "fb922384-77b1-5836-9e66-6ab47182fd49" {
			t.Errorf("%s: %s, %v", naddr, c, err)
		}
	}
	if _, err := ParseNaddr(bare[:len(bare)-1]); err == nil {
		t.Error("an naddr that is cut short was read")
	}
}

func TestVerifyAnEventSignedByNostrTools(t *testing.T) {
	signed, err := os.ReadFile("testdata/signed.json")
	if err != nil {
		t.Fatal(err)
	}
	want, _ := ParseNaddr(summer)
	if c, createdAt, err := Verify(signed); err != nil || c != want || c.Identifier != "été" ||
		createdAt != 1700000000 {
		t.Fatalf("%s at %d: %v", c, createdAt, err)
	}
	for _, edit := range [][3]string{
		{"1700000000", "1700000001", "id"}, {"été", "ete", "id"}, {"line", "Line", "id"},
		{`"sig":"`, `"sig":"` + strings.Repeat("1", 128) + `","was":"`, "signature"},
		{`"pubkey":"9`, `"pubkey":"`, "pubkey"}, {`"kind"`, `"kin"`, "NIP-01"},
	} {
		if _, _, err := Verify([]byte(strings.Replace(string(signed), edit[0], edit[1], 1))); err == nil ||
			!strings.Contains(err.Error(), edit[2]) {
			t.Errorf("with %s: %v", edit[1], err)
		}
	}
}

func FuzzParse(f *testing.F) {
	signed, _ := os.ReadFile("testdata/signed.json")
	for _, seed := range []string{banana, summer, string(signed)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = splitFields([]byte(text))
		c, err := ParseNaddr(text)
		if err != nil {
			if c, _, err = Verify([]byte(text)); err != nil {
				return
			}
		}
		naddr, _ := c.Naddr()
		if again, err := ParseNaddr(naddr); err != nil || again != c {
			t.Fatalf("%s came back as %s: %v", c, again, err)
		}
	})
}
