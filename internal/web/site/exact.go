package site

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strconv"

	"github.com/keyturn/keyturn/internal/files/ktstream"
)

var (
	oneRange    = regexp.MustCompile(`^bytes=(\d*)-(\d*)$`)
	errRangeEnd = errors.New("the range has been written")
)

// sendExact answers with content, or one range of it. [http.ServeContent] would hide a read error, and copy
// each segment again in small pieces.
func sendExact(w http.ResponseWriter, r *http.Request, content io.ReadSeeker) {
	size, err := content.Seek(0, io.SeekEnd)
	abortOn(err)
	h := w.Header()
	h.Set("Accept-Ranges", "bytes")
	start, end, status := askedRange(r.Header, size)
	switch status {
	case http.StatusPartialContent:
		h.Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", start, end-1, size))
	case http.StatusRequestedRangeNotSatisfiable:
		h.Set("Content-Range", fmt.Sprintf("bytes */%d", size))
	}
	h.Set("Content-Length", strconv.FormatInt(end-start, 10))
	w.WriteHeader(status)
	if r.Method == http.MethodHead || start == end {
		return
	}
	_, err = content.Seek(start, io.SeekStart)
	abortOn(err)
	abortOn(copyExactly(w, content, end-start))
}

// askedRange returns the bytes to send. As RFC 9110 allows, a request for several ranges gets the whole file.
// So does one with If-Range, since no answer carries a validator for it to match.
func askedRange(h http.Header, size int64) (start, end int64, status int) {
	match := oneRange.FindStringSubmatch(h.Get("Range"))
	if match == nil || match[1]+match[2] == "" || h.Get("If-Range") != "" || size == 0 {
		return 0, size, http.StatusOK
	}
	// A number that is too large is read as the largest one.
	first, _ := strconv.ParseInt(match[1], 10, 64)
	last, _ := strconv.ParseInt(match[2], 10, 64)
	switch {
	case match[1] == "":
		start, end = max(size-last, 0), size
	case match[2] == "":
		start, end = first, size
	default:
		start, end = first, min(last, size-1)+1
	}
	if start >= end {
		return 0, 0, http.StatusRequestedRangeNotSatisfiable
	}
	return start, end, http.StatusPartialContent
}

// copyExactly copies length bytes, or fails. A sealed file's WriteTo hands over each segment where it was decrypted
// (BenchmarkServe), but also decrypts the next one, which a short range does not need.
func copyExactly(w io.Writer, content io.Reader, length int64) (err error) {
	out := &rangeWriter{w: w, left: length}
	if source, ok := content.(io.WriterTo); ok && length >= ktstream.SegmentSize {
		_, err = source.WriteTo(out)
	} else {
		buffer := make([]byte, min(length, ktstream.SegmentSize/4))
		_, err = io.CopyBuffer(out, io.LimitReader(content, length), buffer)
	}
	if out.left == 0 {
		return nil
	}
	return errors.Join(err, io.ErrUnexpectedEOF)
}

// A rangeWriter stops a copy at the end of a range.
type rangeWriter struct {
	w    io.Writer
	left int64
}

func (r *rangeWriter) Write(p []byte) (int, error) {
	n, err := r.w.Write(p[:min(int64(len(p)), r.left)])
	if r.left -= int64(n); err == nil && r.left == 0 {
		err = errRangeEnd
	}
	return n, err
}
