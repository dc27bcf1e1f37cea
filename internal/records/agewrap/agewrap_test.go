package agewrap

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"filippo.io/age"
	"filippo.io/age/plugin"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/keywrap"
)

// Each process makes its own copy, so an input is a change to that.
func FuzzChangedCopy(f *testing.F) {
	identity, key := must.Get(age.GenerateX25519Identity()), escrow.NewKey()
	genuine := must.Get(NewWrapper(identity.Recipient().String(), nil)).Wrap(&key, "a")
	f.Add(uint16(0), uint16(0), []byte{})
	f.Add(uint16(fileStart+len(fileMagic)), uint16(0), []byte("-> other\n\n"))
	f.Fuzz(func(t *testing.T, at, removed uint16, added []byte) {
		start := min(int(at), len(genuine))
		changed := slices.Concat(genuine[:start], added, genuine[min(start+int(removed), len(genuine)):])
		got, err := NewUnwrapper(identity).Unwrap(changed, "a")
		if bytes.Equal(changed, genuine) {
			if !bytes.Equal(got, key[:]) {
				t.Errorf("the copy does not open: %v", err)
			}
		} else if got != nil || (!errors.Is(err, keywrap.ErrUnwrapFailed) && !errors.Is(err, keywrap.ErrMalformed) &&
			!errors.Is(err, keywrap.ErrNotWrapped)) {
			t.Errorf("a changed copy gives %d bytes and %v", len(got), err)
		}
	})
}

func FuzzName(f *testing.F) {
	f.Add(must.Get(age.GenerateX25519Identity()).Recipient().String())
	f.Add(plugin.EncodeRecipient("a1b", []byte("data")))
	f.Add("age1pq:" + strings.Repeat("0", 64))
	f.Fuzz(func(t *testing.T, text string) {
		name, err := Name(text)
		if err != nil {
			if _, refused := age.ParseX25519Recipient(text); refused == nil {
				t.Errorf("%q is refused, and age takes it", text)
			}
			return
		}
		if again, err := Name(name); again != name || !Is(name) || IsOwnName(name) != IsOwnName(text) {
			t.Errorf("%q is named %q, and that %q (%v)", text, name, again, err)
		}
	})
}
