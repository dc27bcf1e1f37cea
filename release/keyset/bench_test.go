package keyset_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"testing"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/keyset"
)

// BenchmarkRequestKeys asks for 1,000 keys of one keyset, whose material is cached.
func BenchmarkRequestKeys(b *testing.B) {
	s := start(b, nil, bindings(someKey, someSalt))
	s.add("bound", 1, `,"key_binding":"K","salt_binding":"S"`).Want(201)
	s.register(operator, someUUID, 2, "").Want(201)
	batch := api.EventKeysRequest{Requests: slices.Repeat([]api.EventQuery{{ID: someUUID}}, api.MaxKeysAsked)}
	for b.Loop() {
		s.Call("POST", "/request-keys", operator, batch).Want(200)
	}
}

// BenchmarkRegisterUnderAFullSchedule registers events under a cached schedule of 8,000 keysets.
func BenchmarkRegisterUnderAFullSchedule(b *testing.B) {
	const name = "keyset-schedule/all"
	s := start(b, nil, keyset.Options{})
	s.register(operator, someUUID, 0, "").Want(201)
	// Adding the keysets one by one would take minutes.
	act := actors.Act{Caller: actors.Self(), Role: posture.Operator}
	err := s.Runtime.Update(b.Context(), act, func(change *actors.Change) error {
		var stored struct {
			Format int              `json:"format"`
			Slots  []map[string]any `json:"slots"`
		}
		if err := json.Unmarshal(change.Get(name).Value(), &stored); err != nil {
			return err
		}
		for i := 1; i < 8000; i++ {
			slot := map[string]any{"id": fmt.Sprint(i), "from": i, "ref": stored.Slots[0]["ref"]}
			stored.Slots = append(stored.Slots, slot)
		}
		encoded, err := json.Marshal(stored)
		change.Put(name, encoded)
		return err
	})
	if err != nil {
		b.Fatal(err)
	}
	for i := 0; b.Loop(); i++ {
		s.register(operator, fmt.Sprintf("00000000-0000-0000-0000-%012d", i), 0, "").Want(201)
	}
}
