package audit

import (
	"compress/bzip2"
	"compress/gzip"
	"io"
	"os"
	"strings"

	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"
)

// A compression is a way in which logrotate, or an operator, may have compressed a rotated file.
type compression struct {
	name, magic string
	// decompress is nil for one that is only recognised.
	decompress func(io.Reader) (io.Reader, error)
}

var compressions = []compression{
	{"gzip", "\x1f\x8b", func(r io.Reader) (io.Reader, error) { return gzip.NewReader(r) }},
	{"bzip2", "BZh", func(r io.Reader) (io.Reader, error) { return bzip2.NewReader(r), nil }},
	{"xz", "\xfd7zXZ\x00", func(r io.Reader) (io.Reader, error) { return xz.NewReader(r) }},
	// With a concurrency of 1 the decoder starts no goroutine, and so needs no closing.
	{"zstd", "\x28\xb5\x2f\xfd", func(r io.Reader) (io.Reader, error) {
		return zstd.NewReader(r, zstd.WithDecoderConcurrency(1))
	}},
	{"lz4", "\x04\x22\x4d\x18", nil},
	{"lzip", "LZIP", nil},
	{"lzma", "\x5d\x00\x00", nil},
	{"lzop", "\x89LZO", nil},
	{"compress", "\x1f\x9d", nil},
	{"zip", "PK\x03\x04", nil},
	{"7-Zip", "7z\xbc\xaf", nil},
}

// compressionOf goes by a file's first bytes, since logrotate may give any program's output the suffix ".gz".
func compressionOf(file *os.File) *compression {
	start := make([]byte, 8)
	n, _ := file.ReadAt(start, 0)
	for i := range compressions {
		if strings.HasPrefix(string(start[:n]), compressions[i].magic) {
			return &compressions[i]
		}
	}
	if strings.HasSuffix(file.Name(), ".br") { // brotli has no magic
		return &compression{name: "brotli"}
	}
	return nil
}

// A compressionError names a file that cannot be decompressed. Its lines are as unknown as damaged ones.
type compressionError struct{ file, compression string }

func (e compressionError) Error() string {
	return e.file + " is compressed with " + e.compression + ", which keyturn does not read: " +
		"unpack it, and rotate with gzip, bzip2, xz or zstd"
}

func (compressionError) Is(target error) bool { return target == ErrBroken }
