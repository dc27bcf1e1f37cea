//go:build compat

package compat

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/must"
)

func TestServedJavaScript(t *testing.T) {
	t.Parallel()
	released, today := trees(t)
	served := func(tree tree) surface {
		dir := t.TempDir()
		writeFiles(t, dir, map[string]string{"keyturn.mjs": get(t, serveAllLanes(t, tree)+"/keyturn.js")})
		return javaScript(t, dir, "exports", "./keyturn.mjs")
	}
	compare(t, served(released), served(today), "export openSealed", "export Client.prototype.key")
}

func TestInstalledJavaScript(t *testing.T) {
	t.Parallel()
	released, today := trees(t)
	install := func(tree tree) string {
		dir := t.TempDir()
		writeFiles(t, dir, map[string]string{"package.json": "{}"})
		client := filepath.Join(tree.dir, "internal", "web", "client")
		run(t, dir, "npm", "install", "--offline", "--no-audit", "--no-fund", client)
		return dir
	}
	before, after := install(released), install(today)
	compare(t, javaScript(t, before, "exports", "keyturn"), javaScript(t, after, "exports", "keyturn"),
		"export openSealed", "export Client.prototype.key")
	compare(t, javaScript(t, before, "types", "keyturn"), javaScript(t, after, "types", "keyturn"),
		"declaration openSealed", "declaration Connection")
}

// javaScript returns the "exports" or the "types" of what a program in dir imports by specifier.
func javaScript(t *testing.T, dir, part, specifier string) (s surface) {
	t.Helper()
	copyInto(t, dir, filepath.Join("testdata", "surface.mjs"))
	args := []string{"surface.mjs", part, specifier}
	if part == "types" {
		// With this condition, Node reads a package's "exports" as TypeScript does.
		args = append([]string{"--conditions=types"}, args...)
	}
	must.Succeed(t, json.Unmarshal([]byte(run(t, dir, "node", args...)), &s))
	return s
}

func writeFiles(t *testing.T, dir string, files map[string]string) {
	t.Helper()
	for name, content := range files {
		must.Succeed(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o644))
	}
}

func TestJavaScriptBreaks(t *testing.T) {
	dir := t.TempDir()
	writeFiles(t, dir, map[string]string{
		"released.mjs": `export function f() {}; export function g() {}
			export class C { static make() {}; kept() {}; gone() {}; size() {} }`,
		"today.mjs": `class Base { kept() {} }; export const f = 1;
			export class C extends Base { get size() { return 0 }; added() {} }`,
		"released.d.ts": "export interface A {}\nexport type B = 1;\nexport class C {}\nexport function f(): void;",
		"today.d.ts":    "export * from './moved.js';\nexport { type D as B } from './other.js';",
		"moved.d.ts":    "export declare class C {}\nexport function f(): void;",
	})
	wantLines(t, breaks(javaScript(t, dir, "exports", "./released.mjs"), javaScript(t, dir, "exports", "./today.mjs")),
		"export C.make: removed",
		"export C.prototype.gone: removed",
		`export C.prototype.size: changed from "function" to "accessor"`,
		`export f: changed from "function" to "number"`,
		"export g: removed")
	wantLines(t, breaks(javaScript(t, dir, "types", "./released.d.ts"), javaScript(t, dir, "types", "./today.d.ts")),
		"declaration A: removed")
}
