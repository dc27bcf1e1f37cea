package objects

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/iotest"
	"time"

	"github.com/keyturn/keyturn/internal/testkit/must"
)

func put(t *testing.T, b Bucket, name, content string) error {
	return b.Create(t.Context(), name, strings.NewReader(content), int64(len(content)))
}

func get(t *testing.T, b Bucket, name string) string {
	t.Helper()
	r, err := b.Open(t.Context(), name)
	must.Succeed(t, err)
	defer r.Close()
	content, err := io.ReadAll(r)
	must.Succeed(t, err)
	return string(content)
}

func wantNames(t *testing.T, b Bucket, prefix string, want ...string) {
	t.Helper()
	var got []string
	for object, err := range b.List(t.Context(), prefix, "") {
		must.Succeed(t, err)
		got = append(got, object.Name)
	}
	if !slices.Equal(got, want) {
		t.Errorf("under %q: %q, want %q", prefix, got, want)
	}
}

func random(size int) []byte {
	content := make([]byte, size)
	_, _ = rand.Read(content)
	return content
}

// large is more than S3 is sent in one request.
const large = 17 << 20

func TestFolder(t *testing.T) {
	conform(t, func(t *testing.T) Bucket { return must.Get(Open(filepath.Join(t.TempDir(), "not", "yet"))) })
}

func TestFolderWithoutHardLinks(t *testing.T) {
	conform(t, func(t *testing.T) Bucket {
		f := newFolder(t.TempDir())
		f.link = func(_, _ string) error { return syscall.EPERM }
		return f
	})
}

// conform checks what [Bucket] promises. open returns a new, empty bucket.
func conform(t *testing.T, open func(*testing.T) Bucket) {
	t.Run("an object is written once", func(t *testing.T) {
		b := open(t)
		for _, size := range []int{0, 1, 100_000, large} {
			for _, announced := range []int64{int64(size), -1} {
				name, content := fmt.Sprintf("a/%d%d", size, announced), random(size)
				must.Succeed(t, b.Create(t.Context(), name, bytes.NewBuffer(content), announced))
				for _, again := range [][]byte{content, random(size)} {
					err := b.Create(t.Context(), name, bytes.NewBuffer(again), announced)
					if !errors.Is(err, ErrExists) {
						t.Errorf("%s again: %v", name, err)
					}
				}
				if get(t, b, name) != string(content) {
					t.Errorf("%s has changed", name)
				}
			}
		}
	})
	t.Run("a part is read", func(t *testing.T) {
		b, part := open(t), make([]byte, 3)
		must.Succeed(t, put(t, b, "a", "0123456789"))
		for offset, want := range map[int64]string{0: "012", 4: "456", 7: "789"} {
			if err := b.ReadAt(t.Context(), "a", part, offset); err != nil || string(part) != want {
				t.Errorf("at %d: got %q and %v", offset, part, err)
			}
		}
		if err := b.ReadAt(t.Context(), "a", part, 8); err == nil {
			t.Error("a part past the end was read")
		}
		if err := b.ReadAt(t.Context(), "b", part, 0); !errors.Is(err, ErrNotFound) {
			t.Errorf("no object: %v", err)
		}
	})
	t.Run("one of racing writers wins", func(t *testing.T) {
		b := open(t)
		for round := range 10 {
			name, results := fmt.Sprint(round, "/x"), make([]error, 6)
			var writers sync.WaitGroup
			for i := range results {
				writers.Go(func() { results[i] = put(t, b, name, fmt.Sprint(i)) })
			}
			writers.Wait()
			stored := get(t, b, name)
			for i, err := range results {
				if won := stored == fmt.Sprint(i); won && err != nil || !won && !errors.Is(err, ErrExists) {
					t.Errorf("writer %s won, and writer %d got %v", stored, i, err)
				}
			}
		}
	})
	t.Run("a bad reader leaves nothing", func(t *testing.T) {
		b := open(t)
		for _, size := range []int{10, large} {
			content := random(size)
			// A cut upload ends in this error, which io.ReadFull also uses for a short last part.
			cut := io.MultiReader(bytes.NewReader(content), iotest.ErrReader(io.ErrUnexpectedEOF))
			if err := b.Create(t.Context(), "a/cut", cut, -1); !errors.Is(err, io.ErrUnexpectedEOF) {
				t.Errorf("a reader that fails: %v", err)
			}
			for _, announced := range []int{0, size - 1, size + 1} {
				if b.Create(t.Context(), "a/size", bytes.NewReader(content), int64(announced)) == nil {
					t.Errorf("%d bytes were taken as %d", size, announced)
				}
			}
		}
		wantNames(t, b, "")
	})
	t.Run("reading and seeking", func(t *testing.T) {
		b, content := open(t), random(40)
		must.Succeed(t, put(t, b, "a/b", string(content)))
		r := must.Get(b.Open(t.Context(), "a/b"))
		defer r.Close()
		must.Succeed(t, iotest.TestReader(struct{ io.ReadSeeker }{r}, content))
		if _, err := r.Seek(-1, io.SeekStart); err == nil {
			t.Error("a seek before the start succeeded")
		}
		for _, name := range []string{"missing", "a", "a/b/c"} {
			if _, err := b.Open(t.Context(), name); !errors.Is(err, ErrNotFound) {
				t.Errorf("opening %s: %v", name, err)
			}
		}
	})
	t.Run("listing", func(t *testing.T) {
		b := open(t)
		wantNames(t, b, "")
		names := []string{"B", "a b+c%20&?#", "a-b", "a.b/c", "a/b/c", "a/bc", "a0", "é"}
		for _, name := range slices.Backward(names) {
			must.Succeed(t, put(t, b, name, name))
		}
		wantNames(t, b, "", names...)
		wantNames(t, b, "a", names[1:7]...)
		wantNames(t, b, "a/", "a/b/c", "a/bc")
		wantNames(t, b, "a/b/", "a/b/c")
		wantNames(t, b, "a0/")
		wantNames(t, b, "c/d")
		for i, after := range names {
			var rest []string
			for object, err := range b.List(t.Context(), "", after) {
				must.Succeed(t, err)
				rest = append(rest, object.Name)
			}
			if !slices.Equal(rest, names[i+1:]) {
				t.Errorf("after %q: %q", after, rest)
			}
		}
		for object, err := range b.List(t.Context(), "a/", "") {
			must.Succeed(t, err)
			if object.Size != 5 || time.Since(object.Modified).Abs() > time.Hour {
				t.Errorf("listed as %+v", object)
			}
			break
		}
	})
	t.Run("deleting", func(t *testing.T) {
		b := open(t)
		must.Succeed(t, b.Delete(t.Context(), "a/b/c"))
		must.Succeed(t, errors.Join(put(t, b, "a/b/c", "old"), put(t, b, "d/e", "stays")))
		for _, name := range []string{"a/b/c", "a/b/c", "d", "d/e/f"} {
			must.Succeed(t, b.Delete(t.Context(), name))
		}
		wantNames(t, b, "", "d/e")
		must.Succeed(t, put(t, b, "a/b/c", "new"))
		if got := get(t, b, "a/b/c"); got != "new" {
			t.Errorf("read %q", got)
		}
	})
	t.Run("bad names", func(t *testing.T) {
		b := open(t)
		for _, name := range []string{"", ".", "../x", "/x", "x/", "a//b", `a\b`, "a\nb", "\xff", reserved + "x"} {
			_, err := b.Open(t.Context(), name)
			for _, err := range []error{err, put(t, b, name, ""), b.Delete(t.Context(), name)} {
				if err == nil || !strings.Contains(err.Error(), "cannot be the name") {
					t.Errorf("%q: %v", name, err)
				}
			}
		}
	})
	t.Run("a context that has ended", func(t *testing.T) {
		b := open(t)
		must.Succeed(t, put(t, b, "a", ""))
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		var listed error
		for _, listed = range b.List(ctx, "", "") {
			continue
		}
		_, opened := b.Open(ctx, "a")
		for i, err := range []error{listed, opened, b.Create(ctx, "b", strings.NewReader(""), 0), b.Delete(ctx, "a")} {
			if !errors.Is(err, context.Canceled) {
				t.Errorf("call %d: %v", i, err)
			}
		}
		wantNames(t, b, "", "a")
	})
}

func TestLocations(t *testing.T) {
	for location, want := range map[string]string{
		"": "empty", "s3:/x": "two slashes", "S3://x": "small s", "s3//x": "a colon", " s3://x": "s3://BUCKET",
		"gs://x": `"gs:"`, "https://ann:hunter2@host/x": "AWS_ENDPOINT_URL", "file:///x": "give a folder",
		"s3://": "name of a bucket", "s3:///x": "name of a bucket", "s3://ann:hunter2@bucket": "no credentials",
		"s3://ann:a/hunter2@bucket": "no credentials", "s3://host:9000/x": "port", "s3://bucket/a//b": "empty",
	} {
		_, err := Open(location)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: %v", location, err)
		}
	}
	for _, location := range []string{"s3", "s3/x", "./s3:x", `C:\journal`, "/var/a:b"} {
		if b, err := Open(location); err != nil || b.String() != filepath.Clean(location) {
			t.Errorf("%q: %v, %v", location, b, err)
		}
	}
}

// Open touches neither disk nor network, and nothing here uses the bucket.
func FuzzLocation(f *testing.F) {
	for _, location := range []string{"s3://bucket/a/b/", "s3://id:secret@bucket", "S3//bucket", "https://a", "./a:b"} {
		f.Add(location)
	}
	f.Fuzz(func(t *testing.T, location string) {
		bucket, err := Open(location)
		if err != nil {
			return
		}
		remote, isS3 := bucket.(*s3)
		if isS3 != looksLikeS3.MatchString(location) {
			t.Fatalf("%q is a %T", location, bucket)
		} else if !isS3 {
			return
		}
		again, err := Open(remote.String())
		if err != nil || again.String() != remote.String() || remote.String() != strings.TrimRight(location, "/") ||
			checkName(remote.prefix+"name") != nil {
			t.Errorf("%q is %q, with the prefix %q (%v)", location, remote, remote.prefix, err)
		}
	})
}
