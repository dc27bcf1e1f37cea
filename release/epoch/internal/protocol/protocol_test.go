package protocol

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/release/epoch/blob"
)

func filled(b byte) [32]byte { return [32]byte(bytes.Repeat([]byte{b}, 32)) }

func documented(t testing.TB) map[string]Message {
	return map[string]Message{
		"EpochKeyAuth":    EpochKeyAuth{Token: "secret"},
		"EpochKey":        EpochKey{EpochID: 6_000_000, Key: filled(0xee)},
		"EpochKeyRevoked": EpochKeyRevoked{LastEpochID: 6_000_000, Reason: Blocked},
		"PlayRequest":     PlayRequest{Hash: filled(0xbb)},
		"PlayResponse": PlayResponse{
			Wrapped: docVector(t, "PlayResponse")[3:75], EpochID: 6_000_000, Hash: filled(0xbb),
		},
		"OfflineLeaseRequest": LeaseRequest{
			Hashes: []blob.Hash{filled(0xbb)}, Device: filled(0xdd), Seconds: 86400, Plays: 3,
		},
		"OfflineLeaseResponse": LeaseResponse{Lease: []byte{1, 2, 3}},
	}
}

func TestVectorsInTheDocs(t *testing.T) {
	for name, message := range documented(t) {
		frame := docVector(t, name)
		if got := Encode(message); !bytes.Equal(got, frame) {
			t.Errorf("%s encodes as %x", name, got)
		}
		padded := append(append([]byte{frame[0] + 2}, frame[1:]...), 0xff, 0xff)
		stream := iotest.OneByteReader(bytes.NewReader(append(padded, frame...)))
		for range 2 {
			if got, err := Read(stream, MaxFrame); err != nil || !reflect.DeepEqual(got, message) {
				t.Errorf("%s decodes as %v: %v", name, got, err)
			}
		}
		if _, err := Read(stream, MaxFrame); !errors.Is(err, io.EOF) {
			t.Errorf("%s: after the last frame: %v", name, err)
		}
	}
}

func TestEnvelopeInTheDocs(t *testing.T) {
	wrapped := documented(t)["PlayResponse"].(PlayResponse).Wrapped
	right, wrong := escrow.Key(filled(0xee)), escrow.Key(filled(0xef))
	if key, ok := Unwrap(&right, wrapped); !ok || key != filled(0x55) {
		t.Error("it does not open")
	}
	if _, ok := Unwrap(&wrong, wrapped); ok {
		t.Error("another key opens it")
	}
	if _, ok := Unwrap(&right, wrapped[:10]); ok {
		t.Error("a cut one opens")
	}
}

func TestLeaseRequestWithOnlyTheDraftsFields(t *testing.T) {
	frame := append([]byte{66}, docVector(t, "OfflineLeaseRequest")[1:67]...)
	got, err := Read(bytes.NewReader(frame), MaxFrame)
	if want := (LeaseRequest{Hashes: []blob.Hash{filled(0xbb)}, Device: filled(0xdd)}); err != nil ||
		!reflect.DeepEqual(got, want) {
		t.Fatal(got, err)
	}
}

func TestBadFrames(t *testing.T) {
	for frame, want := range map[string]Code{
		"0107":         UnknownMessage,
		"02ff01":       UnknownMessage,
		"00":           Malformed,
		"80":           Malformed,
		"0503":         Malformed,
		"0203bb":       Malformed,
		"030001ff":     Malformed, // a token that is not UTF-8
		"0605ffffff7f": Malformed,
		"808080808000": Malformed,
		"818008":       TooLarge,
		"ffffffffff":   TooLarge,
	} {
		data, _ := hex.DecodeString(frame)
		if _, err := Read(bytes.NewReader(data), MaxFrame); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", frame, err, want)
		}
	}
}

func TestSecretsPrintRedacted(t *testing.T) {
	printed := fmt.Sprintf("%[1]v %[1]x %#[1]v", documented(t))
	for _, secret := range []string{"secret", "eeee", "238 238", "0xee, 0xee"} {
		if strings.Contains(printed, secret) {
			t.Errorf("%q is printed", secret)
		}
	}
}

func FuzzFrame(f *testing.F) {
	for _, message := range documented(f) {
		f.Add(Encode(message))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		message, err := Read(bytes.NewReader(data), MaxAuthFrame)
		if err != nil {
			if _, coded := errors.AsType[Code](err); !coded && len(data) > 0 {
				t.Fatalf("no code for %v", err)
			}
			return
		}
		if again, err := Read(bytes.NewReader(Encode(message)), MaxFrame); err != nil ||
			!reflect.DeepEqual(again, message) {
			t.Fatalf("%v came back as %v: %v", message, again, err)
		}
	})
}
