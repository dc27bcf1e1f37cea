// Package must ends a test when a step of its set-up fails.
package must

// T is the part that [testing.TB] and rapid.T share.
type T interface {
	Helper()
	Fatal(args ...any)
}

// Succeed fails the test at once if err is not nil.
func Succeed(t T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Get returns value, and panics if err is not nil. It takes no T, because Go
// passes on a call's two results only when they are the sole arguments.
func Get[V any](value V, err error) V {
	if err != nil {
		panic(err)
	}
	return value
}
