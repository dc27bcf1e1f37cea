package servertest

import "testing"

// LogFaults says how many faults of a kind the test has caused, in the form that scripts/faults adds up.
func LogFaults(t testing.TB, count int, kind string) {
	t.Helper()
	t.Logf("injected %d faults: %s", count, kind)
}
