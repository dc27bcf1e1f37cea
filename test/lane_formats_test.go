package test

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/hex"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
)

// testdata/lanes1 holds the first form of links, hosted content, ktage1 copies, age identities in escrow and
// films. Never write it again: a new form gets a folder of its own.
func TestTheLanesFirstFormsStillOpen(t *testing.T) {
	t.Parallel()
	const book = "chapter one\n"
	ctx, dir := t.Context(), t.TempDir()
	must.Succeed(t, os.CopyFS(dir, os.DirFS(filepath.Join("testdata", "lanes1"))))
	read := func(name string) string { return string(diskRead(t, filepath.Join(dir, name))) }
	servertest.Run(t, dir, nil, "restore", "store.ktbackup", "--data", "data", "--root-key-file", "root.key").Want(0)
	s := servertest.Start(t, servertest.Options{Dir: dir, Args: []string{"--content", "content"}})
	alice := strings.TrimSpace(read("alice.token"))

	root, _ := s.OpenShare(strings.TrimSpace(read("ann.link")), "")
	wantValue(t, s.Call("GET", root+"book.txt", "", nil).Body, book)
	s.Call("POST", "/share/open", strings.TrimSpace(read("bob.link")), nil).Want(401)

	wantValue(t, s.Run(alice, "cat", "wrapped.wbundle", "book.txt", "--identity", "age.key").Want(0).Stdout, book)

	identity := must.Get(s.Client(alice).AgeIdentities(ctx, "secrets")).Identities[0]
	wantValue(t, strings.Contains(read("escrowed.identity"), identity.Recipient), true)
	wantValue(t, len(must.Get(s.Client(alice).UnwrapAge(ctx, ageRequest(t, identity))).FileKey), 16)

	var ticket api.HLSTicket
	s.Call("POST", "/hls/tickets", alice, api.HLSTicketRequest{Workbook: "film"}).Want(201).Decode(&ticket)
	playlist := s.Call("GET", ticket.Path, "", nil).Want(200).Body
	tag := regexp.MustCompile(`URI="\.\./(.*)",IV=0x(\w+)`).FindStringSubmatch(playlist)
	key := s.Call("GET", strings.TrimSuffix(ticket.Path, "playlists/index.m3u8")+tag[1], "", nil).Want(200).Body
	segment := []byte(read("film/a.ts"))
	block := must.Get(aes.NewCipher([]byte(key)))
	cipher.NewCBCDecrypter(block, must.Get(hex.DecodeString(tag[2]))).CryptBlocks(segment, segment)
	wantValue(t, string(segment), book+"\x04\x04\x04\x04")
}
