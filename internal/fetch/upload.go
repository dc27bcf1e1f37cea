package fetch

import (
	"io"
	"net/http"
)

// An Upload is a body that is sent as it is, and not as JSON. Each attempt reads it from its start.
type Upload struct {
	Content io.ReaderAt
	Size    int64

	progress func()
}

func (u Upload) attach(request *http.Request) {
	request.GetBody = func() (io.ReadCloser, error) {
		var content io.Reader = io.NewSectionReader(u.Content, 0, u.Size)
		if u.progress != nil {
			content = watchedReader{content, u.progress}
		}
		return io.NopCloser(content), nil
	}
	request.Body, _ = request.GetBody()
	request.ContentLength = u.Size
	request.Header.Set("Content-Type", "application/octet-stream")
	// Otherwise a refusal could be lost in the broken connection of a body that is still being sent.
	request.Header.Set("Expect", "100-continue")
}
