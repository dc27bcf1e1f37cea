package bench

import (
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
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
func download(b *testing.B, client *http.Client, address string) {
	response, err := client.Get(address)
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

	path := func(reader int) string {
		root, response := server.OpenShare(server.Link(operator, "film", fmt.Sprint("reader", reader)), "")
		response.Want(http.StatusOK)
		return root + "film.mp4"
	}
	first, files := path(0), http.FileServer(http.Dir(server.Dir))
	compare := func(name string, peer *httptest.Server) {
		defer peer.Close()
		var ours, theirs, ratios []float64
		for round := range rounds {
			ours = append(ours, 1024/seconds(func() { download(b, peer.Client(), server.URL+first) }))
			theirs = append(theirs, 1024/seconds(func() { download(b, peer.Client(), peer.URL+"/film.mp4") }))
			ratios = append(ratios, ours[round]/theirs[round])
		}
		fmt.Printf("one reader, %s: %.0f MiB/s, http.FileServer %.0f MiB/s, ratio %.2f\n",
			name, median(ours), median(theirs), median(ratios))
	}
	compare("plain HTTP", httptest.NewServer(files))

	var readers sync.WaitGroup
	peak = watchMemory(pid)
	took = seconds(func() {
		var addresses []string
		for reader := range manyReaders {
			addresses = append(addresses, server.URL+path(reader))
		}
		for _, served := range addresses {
			readers.Go(func() { download(b, http.DefaultClient, served) })
		}
		readers.Wait()
	})
	fmt.Printf("%d readers: %.0f MiB/s in all, the server at %.0f MB\n", manyReaders, manyReaders*1024/took, peak())

	// A link beyond loopback needs TLS, under which the peer too must copy and encrypt each byte.
	secure := httptest.NewTLSServer(files)
	pair := secure.TLS.Certificates[0]
	for name, block := range map[string]*pem.Block{
		"cert.pem": {Type: "CERTIFICATE", Bytes: pair.Certificate[0]},
		"key.pem":  {Type: "PRIVATE KEY", Bytes: must.Get(x509.MarshalPKCS8PrivateKey(pair.PrivateKey))},
	} {
		must.Succeed(b, os.WriteFile(filepath.Join(server.Dir, name), pem.EncodeToMemory(block), 0o600))
	}
	server.Args = []string{"--tls-cert", "cert.pem", "--tls-key", "key.pem"}
	server.Restart()
	compare("TLS", secure)
}
