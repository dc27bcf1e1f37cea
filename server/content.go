package server

import (
	"crypto/rand"
	"os"
	"path/filepath"

	"github.com/keyturn/keyturn/internal/storage/datadir"
	"github.com/keyturn/keyturn/release/share"
)

// shareLane gives the content store its default place.
func (s *Server) shareLane() share.Options {
	options := s.config.Content
	switch {
	case options.Location != "" || s.config.Etcd != nil:
	case s.config.Memory: // The folder is made by the first upload, and holds only ciphertext.
		options.Location = filepath.Join(os.TempDir(), "keyturn-content-"+rand.Text())
		s.closers = append(s.closers, func() error { return os.RemoveAll(options.Location) })
	default:
		options.Location = filepath.Join(s.config.DataDir, datadir.ContentFolder)
	}
	return options
}
