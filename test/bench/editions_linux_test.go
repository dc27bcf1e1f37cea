package bench

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

func sealKeys(b *testing.B, server *servertest.Process, prefix string, count int) {
	named := make([]escrow.NamedKey, count)
	for i := range named {
		named[i] = escrow.NamedKey{ID: escrow.KeyID(prefix, fmt.Sprintf("data/part-%07d.bin", i)), Key: escrow.NewKey()}
	}
	must.Succeed(b, server.Client(operator).Put(b.Context(), named, client.PutOptions{}))
}

// BenchmarkWorkbook times each act on a whole workbook, and measures what a revoked key still costs.
func BenchmarkWorkbook(b *testing.B) {
	server := servertest.Start(b, servertest.Options{Env: []string{"GOGC=10"}})
	afterRestart := func() float64 { server.Stop(); server.Restart(); return memoryMB(server.OS().Pid) }
	empty := afterRestart()
	sealKeys(b, server, "large", 1_000_000)
	live := afterRestart() - empty
	sealKeys(b, server, "small", 1000)

	timed := func(method, path, workbook, body string) float64 {
		return 1000 * seconds(func() { server.Call(method, path+"?prefix="+workbook, operator, body).Want(200) })
	}
	fmt.Printf("\n%-12s %16s %18s\n", "", "1,000 keys, ms", "1,000,000 keys, ms")
	for _, act := range []struct{ name, method, path, body string }{
		{"suspend", http.MethodPost, "/rcp/keys/suspend", ""},
		{"resume", http.MethodPost, "/rcp/keys/resume", ""},
		{"set policy", http.MethodPut, "/rcp/keys/policy", `{"users":["ann"]}`},
		{"edit policy", http.MethodPost, "/rcp/keys/policy", `{"add":{"users":["bob"]}}`},
	} {
		var small, large []float64
		for range 21 {
			small = append(small, timed(act.method, act.path, "small", act.body))
			large = append(large, timed(act.method, act.path, "large", act.body))
		}
		fmt.Printf("%-12s %16.1f %18.1f\n", act.name, median(small), median(large))
	}
	small := timed(http.MethodDelete, "/rcp/keys", "small", "")
	// A rotation waits for the sweep.
	rotate := func() { must.Get(server.Client(operator).RotateRoot(b.Context(), api.RotateRootRequest{})) }
	rotate()
	fmt.Printf("%-12s %16.1f %18.1f\n", "revoke, once", small, timed(http.MethodDelete, "/rcp/keys", "large", ""))
	fmt.Printf("the sweep and a rotation: %.1f s\n", seconds(rotate))
	fmt.Printf("bytes for each key after a restart: %.0f live, %.0f revoked\n", live, afterRestart()-empty)
}

func folderOf(b *testing.B, server *servertest.Process, files int) string {
	for i := range files {
		dir := filepath.Join(server.Dir, "in", fmt.Sprint(i/1000))
		must.Succeed(b, os.MkdirAll(dir, 0o700))
		must.Succeed(b, os.WriteFile(filepath.Join(dir, fmt.Sprint(i)), []byte("text"), 0o600))
	}
	return "in"
}

func BenchmarkLongPolicy(b *testing.B) {
	server := servertest.Start(b, servertest.Options{})
	var names []string
	for i := range 2000 {
		names = append(names, fmt.Sprintf(`"user%04d@corp.example.com"`, i))
	}
	policy := `{"users":[` + strings.Join(names, ",") + `]}`
	must.Succeed(b, os.WriteFile(filepath.Join(server.Dir, "policy.json"), []byte(policy), 0o600))
	reader, peak := server.Token("user1999@corp.example.com", "client", ""), watchMemory(server.OS().Pid)
	fmt.Println()
	for _, step := range []struct{ token, command string }{
		{operator, "seal " + folderOf(b, server, 5000) + " --id shop -o shop.wbundle --policy policy.json"},
		{reader, "open shop.wbundle -o opened"},
		{operator, "keys --workbook shop"},
		{operator, "policy set --workbook shop --add --user bob"},
	} {
		args := strings.Fields(step.command)
		fmt.Printf("%-8s %.2f s\n", args[0], seconds(func() { server.Run(step.token, args...).Want(0) }))
	}
	store := must.Get(os.Stat(filepath.Join(server.Dir, "data", "keyturn.db")))
	fmt.Printf("the server's peak memory: %.0f MB; the store: %.1f MB\n", peak(), float64(store.Size())/1e6)
}

// BenchmarkCountedOpen gives each open a new reader, so that each is counted.
func BenchmarkCountedOpen(b *testing.B) {
	server := servertest.Start(b, servertest.Options{})
	in, kinds := folderOf(b, server, 100_000), []string{"uncounted", "max-opens", "max-releases"}
	for i, kind := range kinds {
		args := []string{"seal", in, "--id", kind, "-o", kind, "--" + kind + "=100"}
		server.Run(operator, args[:6+min(i, 1)]...).Want(0)
	}
	times, ratios := map[string][]float64{}, map[string][]float64{}
	for round := range 5 {
		for _, kind := range kinds {
			reader := server.Token(fmt.Sprint("reader", round), "client", "")
			took := seconds(func() { server.Run(reader, "open", kind, "-o", "opened").Want(0) })
			times[kind] = append(times[kind], took)
			ratios[kind] = append(ratios[kind], took/times[kinds[0]][round])
			must.Succeed(b, os.RemoveAll(filepath.Join(server.Dir, "opened")))
		}
	}
	fmt.Println()
	for _, kind := range kinds {
		fmt.Printf("%-14s %6.2f s %6.2f\n", kind, median(times[kind]), median(ratios[kind]))
	}
}
