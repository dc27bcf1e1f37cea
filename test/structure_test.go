package test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"iter"
	"os"
	"os/exec"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/keyturn/keyturn/internal/testkit/must"
)

const module = "github.com/keyturn/keyturn/"

// dependencies maps each of our packages to all that it links.
func dependencies(t *testing.T) map[string][]string {
	listing, err := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Deps " "}}`, module+"...").Output()
	if err != nil {
		t.Fatal(err)
	}
	linked := map[string][]string{}
	for line := range strings.Lines(strings.ReplaceAll(string(listing), module, "")) {
		packages := strings.Fields(line)
		linked[packages[0]] = packages[1:]
	}
	return linked
}

func TestImportsPointOneWay(t *testing.T) {
	t.Parallel()
	layers := [][]string{
		{"posture"}, {"escrow"}, {"actors"}, {"release"},
		{"release/epoch", "release/keyset", "release/dca", "release/agekeys", "release/share", "release/hls"},
		{"server"}, {"cmd/keyturn"},
	}
	linked := dependencies(t)
	// A package belongs to the nearest folder above it that a layer names. Others have the rank -1.
	place := func(name string) (folder string, rank int) {
		for folder = name; folder != "."; folder = path.Dir(folder) {
			if rank = slices.IndexFunc(layers, func(l []string) bool { return slices.Contains(l, folder) }); rank >= 0 {
				break
			}
		}
		return folder, rank
	}
	for name, others := range linked {
		folder, rank := place(name)
		for _, other := range others {
			otherFolder, otherRank := place(other)
			if rank >= 0 && otherRank >= rank && otherFolder != folder {
				t.Errorf("%s links %s", name, other)
			}
		}
	}
	server := []string{"labstack/echo", "protoactor-go", "go.etcd.io", "quic-go", "prometheus"}
	for name, banned := range map[string][]string{
		"posture": {"escrow", "net/http"}, "bridge": {"net/http"}, "keywrap": {"net/http"}, "escrow/seal": {"net/http"},
		"escrow/bundle": server, "release/api": server, "release/client": server, "release/dca": server,
		"actors":      {"labstack/echo", "release"},
		"cmd/keyturn": {"go.etcd.io/etcd/server", "internal/testkit", "chromedp"},
	} {
		if len(linked[name]) == 0 {
			t.Errorf("there is no package %s", name)
		}
		for _, dependency := range linked[name] {
			if slices.ContainsFunc(banned, func(part string) bool { return strings.Contains(dependency, part) }) {
				t.Errorf("%s links %s", name, dependency)
			}
		}
	}
}

func TestInternalHasAtMostTenFolders(t *testing.T) {
	t.Parallel()
	entries, err := os.ReadDir("../internal")
	must.Succeed(t, err)
	if len(entries) > 10 {
		t.Errorf("internal/ has %d entries", len(entries))
	}
}

// sources yields the path, from the module's root, and the text of every Go file.
func sources(t *testing.T) iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		root := os.DirFS("..")
		must.Succeed(t, fs.WalkDir(root, ".", func(name string, _ fs.DirEntry, err error) error {
			if err != nil || !strings.HasSuffix(name, ".go") || strings.Contains(name, "node_modules") {
				return err
			}
			text, err := fs.ReadFile(root, name)
			if err == nil && !yield(name, string(text)) {
				return fs.SkipAll
			}
			return err
		}))
	}
}

func TestLinesFit120Columns(t *testing.T) {
	t.Parallel()
	for name, text := range sources(t) {
		for i, line := range strings.Split(text, "\n") {
			if utf8.RuneCountInString(strings.ReplaceAll(line, "\t", "    ")) > 120 {
				t.Errorf("%s:%d is too long", name, i+1)
			}
		}
	}
}

// protoactor links net/http, so this reads the imports of the runtime's own files.
func TestTheRuntimeKnowsNoHTTP(t *testing.T) {
	t.Parallel()
	runtime := regexp.MustCompile(`^(actors|internal/fault|internal/records)/`)
	for name, text := range sources(t) {
		if runtime.MatchString(name) && strings.Contains(text, `"net/http"`) {
			t.Errorf("%s imports net/http", name)
		}
	}
}

func TestPublicSignaturesNameNoInternalType(t *testing.T) {
	t.Parallel()
	private := regexp.MustCompile(`_test\.go$|^(cmd|test)/|(^|/)(internal|testdata)/`)
	for name, text := range sources(t) {
		if private.MatchString(name) {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, text, 0)
		must.Succeed(t, err)
		internal := map[string]bool{}
		for _, spec := range file.Imports {
			imported := strings.Trim(spec.Path.Value, `"`)
			internal[path.Base(imported)] = strings.Contains(imported, "/internal/")
		}
		ast.FileExports(file)
		ast.Inspect(file, func(node ast.Node) bool {
			switch node := node.(type) {
			case *ast.BlockStmt, *ast.CallExpr:
				return false
			case *ast.ValueSpec:
				return node.Type != nil
			case *ast.FuncDecl:
				return node.Recv == nil ||
					ast.IsExported(strings.TrimLeft(types.ExprString(node.Recv.List[0].Type), "*"))
			case *ast.SelectorExpr:
				// An embedded redact.Always only keeps a value out of logs: nobody has to name it.
				if used := types.ExprString(node); internal[types.ExprString(node.X)] && used != "redact.Always" {
					t.Errorf("%s exports %s", name, used)
				}
			}
			return true
		})
	}
}
