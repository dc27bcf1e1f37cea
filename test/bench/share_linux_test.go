package bench

import (
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

const (
	sharedBytes = 1 << 30
	manyReaders = 100
)

// download reads an answer to its end, in steps that are large enough not to be what is measured.
func download(b *testing.B, address string) {
	response, err := http.Get(address)
	if err != nil {
		b.Error(err)
		return
	}
	defer response.Body.Close()
	n, err := io.CopyBuffer(struct{ io.Writer }{io.Discard}, response.Body, make([]byte, 256<<10))
	if n != sharedBytes || err != nil {
		b.Errorf("got %d bytes with the status %d: %v", n, response.StatusCode, err)
	}
}

func BenchmarkServedFile(b *testing.B) {
	server := servertest.Start(b, servertest.Options{})
	file := must.Get(os.Create(filepath.Join(server.Dir, "film.mp4")))
	must.Get(io.CopyN(file, rand.Reader, sharedBytes))
	must.Succeed(b, file.Sync())
	must.Succeed(b, file.Close())
	pid := server.OS().Pid
	peak := watchMemory(pid)
	took := seconds(func() { server.Run(operator, "share", "film.mp4", "--id", "film").Want(0) })
	fmt.Printf("\nsharing 1 GiB: %.1f s, the server at %.0f MB\n", took, peak())

	address := func(reader int) string {
		root, response := server.OpenShare(server.Link(operator, "film", fmt.Sprint("reader", reader)), "")
		response.Want(http.StatusOK)
		return server.URL + root + "film.mp4"
	}
	plain := httptest.NewServer(http.FileServer(http.Dir(server.Dir)))
	defer plain.Close()
	var ours, theirs, ratios []float64
	for round, served := 0, address(0); round < rounds; round++ {
		ours = append(ours, 1024/seconds(func() { download(b, served) }))
		theirs = append(theirs, 1024/seconds(func() { download(b, plain.URL+"/film.mp4") }))
		ratios = append(ratios, ours[round]/theirs[round])
	}
	fmt.Printf("one reader: %.0f MiB/s, http.FileServer %.0f MiB/s, ratio %.2f\n",
		median(ours), median(theirs), median(ratios))

	var readers sync.WaitGroup
	peak = watchMemory(pid)
	took = seconds(func() {
		var addresses []string
		for reader := range manyReaders {
			addresses = append(addresses, address(reader))
		}
		for _, served := range addresses {
			readers.Go(func() { download(b, served) })
		}
		readers.Wait()
	})
	fmt.Printf("%d readers: %.0f MiB/s in all, the server at %.0f MB\n", manyReaders, manyReaders*1024/took, peak())
}
