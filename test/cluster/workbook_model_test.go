package cluster_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/anishathalye/porcupine"
)

// The verbs on a whole workbook, beside get and revoke.
const (
	suspend    verb = "suspend"
	resume     verb = "resume"
	setPolicy  verb = "set the policy"
	addUser    verb = "add a user"
	removeUser verb = "remove a user"
	begin      verb = "begin a replacement"
	switchKeys verb = "switch"
)

// A userSet has a bit for each of the readers.
type userSet int

const (
	editions = 2
	// keepPolicy stands for a replacement that gives no policy.
	keepPolicy userSet = -1
	// torn is what a release shows of an edition whose keys do not all tell the same.
	torn = "torn"
)

// A workbookCall is one request on every key of a workbook, or for a replacement on those of one edition.
type workbookCall struct {
	verb    verb
	users   userSet // who asks, or whom a policy names
	edition int
	// keyset names the keys of one replacement.
	keyset string
}

type workbookOutcome struct {
	keysets [editions]string // that a release gave
	// editions is how many a change says that it found keys in, and for a switch 1 unless it was refused.
	editions int
	unknown  bool
}

type workbookState struct {
	exists, suspended bool
	editions          [editions]struct {
		keyset, replacement string
		users               userSet
	}
}

// workbookModel is what a workbook must look like from outside: each call acts on all of it at one instant.
var workbookModel = porcupine.Model{
	Init: func() any { return workbookState{} },
	Step: func(state, input, output any) (bool, any) {
		s := state.(workbookState)
		legal := s.step(input.(workbookCall), output.(workbookOutcome))
		return legal, s
	},
	DescribeOperation: func(input, output any) string { return fmt.Sprintf("%+v, got %+v", input, output) },
}

func (s *workbookState) step(in workbookCall, out workbookOutcome) bool {
	switch e := &s.editions[in.edition]; in.verb {
	case get:
		var want [editions]string
		for i, e := range s.editions {
			if !s.suspended && e.users&in.users != 0 {
				want[i] = e.keyset
			}
		}
		return out.keysets == want
	case begin:
		s.exists, e.replacement = true, in.keyset
		return true
	case switchKeys:
		if e.replacement != in.keyset || (out.editions == 0 && !out.unknown) {
			return out.editions == 0
		}
		if e.keyset, e.replacement = in.keyset, ""; in.users != keepPolicy {
			e.users = in.users
		}
		return true
	case suspend, resume:
		s.suspended = s.exists && in.verb == suspend
	}
	found := 0
	for i := range s.editions {
		e := &s.editions[i]
		if in.verb == revoke {
			e.replacement = ""
		}
		if e.keyset == "" {
			continue
		}
		switch found++; in.verb {
		case revoke:
			e.keyset = ""
		case setPolicy:
			e.users, e.replacement = in.users, ""
		case addUser:
			e.users, e.replacement = e.users|in.users, ""
		case removeUser:
			e.users, e.replacement = e.users&^in.users, ""
		}
	}
	return out.unknown || out.editions == found
}

func TestWorkbookModelKnowsWrongFromRight(t *testing.T) {
	var clock int64
	next := func(in workbookCall, out workbookOutcome) porcupine.Operation {
		clock += 2
		return porcupine.Operation{Call: clock, Return: clock + 1, Input: in, Output: out}
	}
	one := workbookOutcome{editions: 1}
	began := next(workbookCall{verb: begin, keyset: "a"}, workbookOutcome{})
	revokedEarly := next(workbookCall{verb: revoke}, workbookOutcome{})
	switched := next(workbookCall{verb: switchKeys, keyset: "a", users: 1}, one)
	suspended, removed := next(workbookCall{verb: suspend}, one), next(workbookCall{verb: removeUser, users: 1}, one)
	saw := func(keyset string) porcupine.Operation {
		return next(workbookCall{verb: get, users: 1}, workbookOutcome{keysets: [editions]string{keyset}})
	}
	histories := map[string][]porcupine.Operation{
		"switched":                 {began, switched, saw("a")},
		"suspended":                {began, switched, suspended, saw("")},
		"WRONG: staged and served": {began, saw("a")},
		"WRONG: torn":              {began, switched, saw(torn)},
		"WRONG: undid a revoke":    {began, revokedEarly, switched},
		"WRONG: was removed":       {began, switched, removed, saw("a")},
		"WRONG: was suspended":     {began, switched, suspended, saw("a")},
	}
	want := []string{
		"WRONG: staged and served", "WRONG: torn", "WRONG: undid a revoke",
		"WRONG: was removed", "WRONG: was suspended",
	}
	if got := violations(t, workbookModel, histories); !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
}
