package cluster_test

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
)

type verb string

const (
	put    verb = "put"
	get    verb = "release"
	revoke verb = "delete"
)

// A call is one request on one key. An empty value stands for no key.
type call struct {
	verb      verb
	id, value string
}

// An outcome is its answer. A write whose outcome is unknown may take effect
// at any later time, or never.
type outcome struct {
	value   string // of a release
	deleted bool
	unknown bool
}

// register is what one key must look like from outside.
var register = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, output any) (bool, any) {
		switch in, out := input.(call), output.(outcome); in.verb {
		case put:
			return true, in.value
		case revoke:
			return out.unknown || out.deleted == (state != ""), ""
		default:
			return out.value == state, state
		}
	},
	DescribeOperation: func(input, output any) string {
		in, out := input.(call), output.(outcome)
		return fmt.Sprintf("%s %.6s, got %.6q, deleted %v, unknown %v",
			in.verb, in.value, out.value, out.deleted, out.unknown)
	},
}

const never = math.MaxInt64

// violations returns the keys or workbooks whose history the model could not have had.
func violations(t *testing.T, model porcupine.Model, history map[string][]porcupine.Operation) (ids []string) {
	t.Helper()
	for _, id := range slices.Sorted(maps.Keys(history)) {
		switch porcupine.CheckOperationsTimeout(model, history[id], 2*time.Minute) {
		case porcupine.Illegal:
			ids = append(ids, id)
		case porcupine.Unknown:
			t.Errorf("%s: %d operations could not be checked in time", id, len(history[id]))
		}
	}
	return ids
}

// show logs the operations around the point where a history goes wrong.
func show(t *testing.T, model porcupine.Model, operations []porcupine.Operation) {
	slices.SortFunc(operations, func(a, b porcupine.Operation) int { return cmp.Compare(a.Call, b.Call) })
	_, info := porcupine.CheckOperationsVerbose(model, operations, time.Minute)
	explained := 0
	for _, order := range info.PartialLinearizations()[0] {
		explained = max(explained, len(order))
	}
	for _, op := range operations[max(0, explained-8):min(len(operations), explained+3)] {
		t.Logf("node %d, %v to %v: %s", op.ClientId, time.Duration(op.Call), time.Duration(op.Return),
			model.DescribeOperation(op.Input, op.Output))
	}
}

func TestModelKnowsWrongFromRight(t *testing.T) {
	at := func(start, end int64, in call, out outcome) porcupine.Operation {
		return porcupine.Operation{Call: start, Return: end, Input: in, Output: out}
	}
	stored := at(0, 1, call{verb: put, value: "k"}, outcome{})
	deleted := at(2, 3, call{verb: revoke}, outcome{deleted: true})
	unanswered := at(2, never, call{verb: revoke}, outcome{unknown: true})
	found := func(start int64) porcupine.Operation { return at(start, start+1, call{verb: get}, outcome{value: "k"}) }
	missed := at(6, 7, call{verb: get}, outcome{})
	got := violations(t, register, map[string][]porcupine.Operation{
		"revoked":             {stored, deleted, missed},
		"revoked late":        {stored, unanswered, found(4), missed},
		"WRONG: came back":    {stored, unanswered, missed, found(8)},
		"WRONG: lost":         {stored, missed},
		"WRONG: still served": {stored, deleted, found(4)},
	})
	if want := []string{"WRONG: came back", "WRONG: lost", "WRONG: still served"}; !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
}
