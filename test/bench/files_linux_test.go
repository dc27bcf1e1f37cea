package bench

import (
	"crypto/rand"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

const largeFile = 256 << 20

func BenchmarkLargeFile(b *testing.B) {
	server := servertest.Start(b, servertest.Options{})
	must.Succeed(b, os.Mkdir(filepath.Join(server.Dir, "in"), 0o700))
	file, err := os.Create(filepath.Join(server.Dir, "in", "large"))
	must.Succeed(b, err)
	_, err = io.CopyN(file, rand.Reader, largeFile)
	must.Succeed(b, err)
	must.Succeed(b, file.Close())

	run := func(args ...string) (cpu time.Duration, peakMiB float64) {
		cmd := exec.Command(args[0], args[1:]...)
		cmd.Dir = server.Dir
		cmd.Env = append(servertest.Environment(server.Dir), "KEYTURN_URL="+server.URL, "KEYTURN_TOKEN="+operator)
		must.Succeed(b, cmd.Start())
		// The peak that wait reports would include this process's own, from before the exec.
		peak := watch(2*time.Millisecond, func() float64 { return statusKiB(cmd.Process.Pid, "VmHWM:") / 1024 })
		err := cmd.Wait()
		peakMiB = peak()
		must.Succeed(b, err)
		return cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime(), peakMiB
	}
	type job struct {
		name          string
		args          []string
		cpu, wall, mb []float64
	}
	jobs := []*job{
		{name: "keyturn seal", args: []string{
			servertest.Binary, "seal", "in", "--id", "large", "-o", "out/large.wbundle",
		}},
		{name: "keyturn open", args: []string{servertest.Binary, "open", "out/large.wbundle", "-o", "out/opened"}},
	}
	if _, err := exec.LookPath("age"); err == nil {
		run("age-keygen", "-o", "age.key")
		jobs = append(jobs,
			&job{name: "age, encrypt", args: []string{"age", "-e", "-i", "age.key", "-o", "out/large.age", "in/large"}},
			&job{
				name: "age, decrypt", args: []string{"age", "-d", "-i", "age.key", "-o", "out/large", "out/large.age"},
			})
	} else {
		fmt.Println("age is left out: there is no age on PATH")
	}
	for range rounds {
		must.Succeed(b, os.RemoveAll(filepath.Join(server.Dir, "out")))
		must.Succeed(b, os.Mkdir(filepath.Join(server.Dir, "out"), 0o700))
		for _, j := range jobs {
			started := time.Now()
			cpu, peak := run(j.args...)
			j.wall, j.cpu = append(j.wall, time.Since(started).Seconds()), append(j.cpu, cpu.Seconds())
			j.mb = append(j.mb, peak)
		}
	}
	fmt.Printf("\n%-20s %8s %8s %10s\n", "one 256 MiB file", "CPU s", "wall s", "peak MiB")
	for _, j := range jobs {
		fmt.Printf("%-20s %8.3f %8.3f %10.0f\n", j.name, median(j.cpu), median(j.wall), median(j.mb))
	}
}
