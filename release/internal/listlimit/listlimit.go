// Package listlimit counts the entries of the lists and maps in a JSON text without decoding them.
package listlimit

import (
	"cmp"
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"sync"
)

// A Limit bounds the entries of one field of a struct, wherever that struct appears. In a [json.RawMessage] it
// bounds the values at every depth.
type Limit struct {
	Struct reflect.Type
	Field  string
	Max    int
	Refuse func(count int) error

	nameEntry func(i, count int, err error) error
}

// Naming returns l with a function that says in which of its entries another limit was passed.
func (l Limit) Naming(nameEntry func(i, count int, err error) error) Limit {
	l.nameEntry = nameEntry
	return l
}

// A Checker applies a set of limits. It is safe for concurrent use.
type Checker struct {
	limits []Limit
	fields sync.Map // the []*field of each type that has been checked
}

// New returns a checker of limits.
func New(limits ...Limit) *Checker { return &Checker{limits: limits} }

// A field is a JSON member that has a limit, or holds a member that has.
type field struct {
	name   string
	limit  *Limit
	raw    bool
	fields []*field // of its value, or if it has a limit, of each entry
}

// Check returns the refusal of the first limit that text would pass if it were decoded into target.
// Text that is not JSON may or may not be refused.
func (c *Checker) Check(text string, target any) error {
	t := reflect.TypeOf(target)
	fields, known := c.fields.Load(t)
	if !known {
		fields, _ = c.fields.LoadOrStore(t, c.fieldsOf(t, nil))
	}
	return checkObject(strings.TrimSpace(text), fields.([]*field), map[*field]int{})
}

func (c *Checker) fieldsOf(t reflect.Type, enclosing []reflect.Type) (fields []*field) {
	for t != nil && t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if t == nil || t.Kind() != reflect.Struct || slices.Contains(enclosing, t) {
		return nil
	}
	enclosing = append(enclosing, t)
	for member := range t.Fields() {
		name, _, _ := strings.Cut(member.Tag.Get("json"), ",")
		f := &field{name: cmp.Or(name, member.Name), raw: member.Type == reflect.TypeFor[json.RawMessage]()}
		i := slices.IndexFunc(c.limits, func(l Limit) bool { return l.Struct == t && l.Field == member.Name })
		if i >= 0 {
			f.limit, f.fields = &c.limits[i], c.fieldsOf(member.Type.Elem(), enclosing)
		} else {
			f.fields = c.fieldsOf(member.Type, enclosing)
		}
		if member.Anonymous && name == "" {
			fields = append(fields, f.fields...)
		} else if f.limit != nil || len(f.fields) > 0 {
			fields = append(fields, f)
		}
	}
	return fields
}

// checkObject adds to counts, because encoding/json merges a member that is given twice.
func checkObject(text string, fields []*field, counts map[*field]int) error {
	if len(fields) == 0 {
		return nil
	}
	for name, value := range entries(text) {
		for _, f := range fields {
			if !strings.EqualFold(name, f.name) { // as encoding/json matches names
				continue
			}
			if err := f.check(value, counts); err != nil {
				return err
			}
		}
	}
	return nil
}

func (f *field) check(text string, counts map[*field]int) error {
	if f.limit == nil {
		return checkObject(text, f.fields, counts)
	}
	count := 0
	if f.raw {
		count = countValues(text)
	} else {
		for range entries(text) {
			count++
		}
	}
	if counts[f] += count; counts[f] > f.limit.Max {
		return f.limit.Refuse(counts[f])
	}
	if len(f.fields) == 0 {
		return nil
	}
	i := 0
	for _, entry := range entries(text) {
		err := checkObject(entry, f.fields, map[*field]int{})
		if err != nil && f.limit.nameEntry != nil {
			return f.limit.nameEntry(i, count, err)
		} else if err != nil {
			return err
		}
		i++
	}
	return nil
}
