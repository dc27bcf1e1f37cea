// Package hlsfilm is what the HLS lane and its commands must agree on: the ids in a film's edition, how a
// segment's key is derived, and the form in which playlists are stored.
package hlsfilm

import (
	"archive/zip"
	"bytes"
	"crypto/aes"
	"crypto/hkdf"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fetch"
	"github.com/keyturn/keyturn/internal/files/playlist"
	"github.com/keyturn/keyturn/release/api"
)

const (
	// Lane names the lane, and its capability in the handshake.
	Lane = "hls"
	// KeyRoute is followed by a key's id, and is where a player that has a token gets the key.
	KeyRoute = "/hls/keys/"
	// MaxText bounds all of a film's playlists together.
	MaxText = 24 << 20
	// MaxBody bounds the request that carries them as JSON.
	MaxBody = 32 << 20

	// maxPacked fits one commit of every store.
	maxPacked  = 1 << 20
	maxBaseURL = 1024
	keyFolder  = "hls/key/"
)

// ID returns the id under which an edition's playlists are stored.
func ID(edition string) string { return escrow.KeyID(edition, "hls/playlists") }

// KeyPath returns the path in the id of a film's key. They are numbered from 0.
func KeyPath(number int) string { return keyFolder + strconv.Itoa(number) }

// IsKey reports whether id can be that of a film's key.
func IsKey(id string) bool {
	path, _ := escrow.Path(id)
	return strings.HasPrefix(path, keyFolder)
}

// SegmentKey derives the AES-128 key that a player gets from the key in escrow.
func SegmentKey(escrowed []byte) ([]byte, error) {
	return hkdf.Key(sha256.New, escrowed, nil, "keyturn hls aes-128", aes.BlockSize)
}

// BaseURL checks the address of a film's folder, and returns it with one slash at its end.
func BaseURL(address string) (string, error) {
	u, err := fetch.ParseURL(address, fetch.PlainHTTP)
	if err != nil {
		return "", err
	}
	if base := u.String(); !strings.ContainsAny(base, `?#"`) && len(base) <= maxBaseURL {
		return strings.TrimRight(base, "/") + "/", nil
	}
	return "", fmt.Errorf("it must have no query or fragment, and at most %d bytes", maxBaseURL)
}

// Pack checks a film and returns it as a zip, from which one playlist can be read without the others. The
// comment has the base URL, and the first file is the main playlist.
func Pack(film *api.HLSFilm) ([]byte, error) {
	base, err := BaseURL(film.BaseURL)
	if err != nil {
		return nil, fmt.Errorf("base_url: %w", err)
	} else if _, ok := film.Playlists[film.Main]; !ok {
		return nil, errors.New("main must be one of the playlists")
	} else if len(film.Playlists) > api.MaxHLSPlaylists {
		return nil, fmt.Errorf("a film may have %d playlists at most", api.MaxHLSPlaylists)
	}
	var packed bytes.Buffer
	archive, size := zip.NewWriter(&packed), 0
	names := slices.Sorted(maps.Keys(film.Playlists))
	names = slices.DeleteFunc(names, func(name string) bool { return name == film.Main })
	for _, name := range append([]string{film.Main}, names...) {
		if err := check(film, name); err != nil {
			return nil, fmt.Errorf("%.200q: %w", name, err)
		}
		file, err := archive.Create(name)
		if err == nil {
			_, err = io.WriteString(file, film.Playlists[name])
		}
		if size += len(film.Playlists[name]); err != nil {
			return nil, err
		}
	}
	if err := errors.Join(archive.SetComment(base), archive.Close()); err != nil {
		return nil, err
	} else if size > MaxText || packed.Len() > maxPacked {
		return nil, fmt.Errorf("the playlists are over the limit of %d MiB, or %d MiB compressed: use longer "+
			"segments, or fewer renditions", MaxText>>20, maxPacked>>20)
	}
	return packed.Bytes(), nil
}

// check makes sure that a playlist can be served under a ticket, and cannot carry that to another host.
func check(film *api.HLSFilm, name string) error {
	if !fs.ValidPath(name) || name == "." || strings.Contains(name, `\`) {
		return errors.New("it is not a path inside a folder")
	}
	list, err := playlist.Parse(film.Playlists[name])
	if err != nil {
		return err
	} else if strings.Contains(film.Playlists[name], "#EXT-X-CONTENT-STEERING") {
		// hls.js finds this tag anywhere in a line, even in a comment.
		return errors.New("EXT-X-CONTENT-STEERING would let a player take its ticket to another host")
	}
	for _, line := range list.Lines {
		if line.Kind == playlist.Key {
			if !strings.Contains(line.URI, KeyRoute) {
				return errors.New("a key's URI must lead to " + KeyRoute)
			}
		} else if line.Kind != playlist.Other {
			target, err := playlist.Resolve(name, line.URI)
			if _, ok := film.Playlists[target]; err == nil && line.Kind == playlist.Rendition && !ok {
				err = fmt.Errorf("%.200q is not one of the playlists", target)
			} else if err == nil && line.Range != (playlist.Range{}) {
				err = errors.New("a sealed segment is a whole file, and has no byte range")
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// A Film is what [Pack] stored. It is a file system of playlists.
type Film struct {
	fs.FS
	BaseURL, Main string
}

// Unpack reads what [Pack] returned.
func Unpack(packed []byte) (Film, error) {
	archive, err := zip.NewReader(bytes.NewReader(packed), int64(len(packed)))
	if err != nil || len(archive.File) == 0 {
		return Film{}, errors.New("a film's record is damaged")
	}
	return Film{FS: archive, BaseURL: archive.Comment, Main: archive.File[0].Name}, nil
}
