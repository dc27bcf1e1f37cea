package listlimit

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"
)

type copies struct {
	Wrapped map[string]int `json:"wrapped"`
}

type body struct {
	Keys []struct{ copies } `json:"keys"`
	One  *copies            `json:"one"`
	Raw  json.RawMessage    `json:"raw"`
	Self *body              `json:"-"`
}

func atMostTwo[T any](field string) Limit {
	refuse := func(count int) error { return fmt.Errorf("%s %d", field, count) }
	return Limit{Struct: reflect.TypeFor[T](), Field: field, Max: 2, Refuse: refuse}
}

var checker = New(atMostTwo[copies]("Wrapped"), atMostTwo[body]("Raw"),
	atMostTwo[body]("Keys").Naming(func(i, n int, err error) error { return fmt.Errorf("%d/%d %w", i, n, err) }))

var cases = map[string]string{
	`{"keys":[{},{}],"other":[1,2,3],"raw":["a,b,c"]}`:               "<nil>",
	` { "keys" : [ {} , {} , null ] } more`:                          "Keys 3",
	`{"KEYS":[{},{},{}]}`:                                            "Keys 3",
	`{"\u212aey\u017f":[{},{},{}]}`:                                  "Keys 3",
	`{"a\/":"\\","b":"\"]}:","keys":[{},{},{},{}]}`:                  "Keys 4",
	`{"keys":[{"wrapped":{"a":1,"b":2}},{"wrapped":{"a":1,"b":2}}]}`: "<nil>",
	`{"keys":[{},{"wrapped":{"a":1,"b":2,"":3}}]}`:                   "1/2 Wrapped 3",
	`{"one":{"wrapped":{"a":1,"b":2}},"one":{"wrapped":{"c":3}}}`:    "Wrapped 3",
	`{"raw":{"tags":[[1,2]]}}`:                                       "Raw 4",
	`{"keys":"[1,2,3]"}`:                                             "<nil>",
	`{"keys":[{},"\`:                                                 "<nil>",
}

func TestCheck(t *testing.T) {
	for text, want := range cases {
		if got := fmt.Sprint(checker.Check(text, new(body))); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

func FuzzWhatPassesDecodesWithinTheLimits(f *testing.F) {
	for text := range cases {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var b body
		if checker.Check(text, &b) != nil {
			return
		}
		_ = json.NewDecoder(strings.NewReader(text)).Decode(&b) // one that fails has allocated too
		if len(b.Keys) > 2 || (b.One != nil && len(b.One.Wrapped) > 2) {
			t.Errorf("decoded %+v", b)
		}
	})
}
