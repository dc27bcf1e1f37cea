// Package version names this build.
package version

import "runtime/debug"

const module = "github.com/keyturn/keyturn"

// String returns the module version that the Go toolchain stamped into the
// binary, or "devel" if it stamped none.
func String() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, m := range append(info.Deps, &info.Main) {
			if m.Path == module && m.Version != "" && m.Version != "(devel)" {
				return m.Version
			}
		}
	}
	return "devel"
}
