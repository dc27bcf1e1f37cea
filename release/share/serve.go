package share

import (
	"archive/zip"
	"io"
	"net/http"
	"net/url"
	"path"
	"slices"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/hosted"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/internal/web/site"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
)

// saveParameter has a name that no site uses for a parameter of its own.
const saveParameter = "keyturn"

func (l *lane) serveFile(call *release.Call) error {
	ctx, edition, requested := call.Context(), call.Caller.Limit.Prefix, call.Param("path")
	save := call.Query(saveParameter) == "save"
	if save && requested == "" {
		return l.serveZip(call)
	}
	table, err := l.runtime.Read(ctx, call.Act())
	if err != nil {
		return err
	}
	workbook, _ := keys.WorkbookOf(edition)
	share, err := hosted.LoadShare(table, workbook)
	if err != nil {
		return err
	} else if share == nil || share.Edition != edition || l.store == nil {
		return l.refuse(call, escrow.KeyID(edition, ""), posture.Revoked)
	}
	x, err := l.store.index(ctx, share.Object, share.Size)
	if err != nil {
		return err
	}
	name, addSlash, found := site.Find(requested, x.has)
	if !found {
		return escrow.ErrNoSuchKey // A site's missing icon is no refusal.
	}
	if addSlash {
		return l.redirectToFolder(call, x.Entries[x.files[name]].KeyID)
	}
	i := x.files[name]
	done, err := l.serving.admit(ctx, &call.Caller, x.Entries[i].Size)
	if err != nil {
		return err
	}
	defer done()
	answers, err := l.runtime.Release(ctx, request(call, x.Entries[i].KeyID))
	if err != nil {
		return err
	}
	r := call.Echo.Request()
	file, err := l.openFile(ctx, x, i, &answers[0], r.Header.Get("Range") == "")
	if err != nil {
		return err
	}
	var content io.ReadSeeker = file
	if l.serving.readingAhead.TryAcquire(1) {
		defer l.serving.readingAhead.Release(1)
		content = fileReadAhead{file}
	}
	if w := newSteadyWriter(call); save {
		site.Save(w, r, name, content)
	} else {
		site.Serve(w, r, requested, name, content)
	}
	return nil
}

// redirectToFolder tells that a folder exists only to a caller who may have its index.
func (l *lane) redirectToFolder(call *release.Call, id string) error {
	reasons, err := l.runtime.Explain(call.Context(), request(call, id))
	if err != nil {
		return err
	} else if reasons[0] != posture.Granted {
		return l.refuse(call, id, reasons[0])
	}
	// The address is relative, since the server may be mounted under a prefix.
	target := url.URL{Path: "./" + path.Base(call.Param("path")) + "/", RawQuery: call.Echo.Request().URL.RawQuery}
	return call.Echo.Redirect(http.StatusFound, target.String())
}

// serveZip answers with every file that the caller may have.
func (l *lane) serveZip(call *release.Call) error {
	ctx := call.Context()
	v, err := l.visitHosted(call, true)
	if err != nil {
		return err
	}
	x, err := l.store.index(ctx, v.share.Object, v.share.Size)
	if err != nil {
		return err
	}
	done, err := l.serving.admit(ctx, &call.Caller, v.share.Size)
	if err != nil {
		return err
	}
	defer done()
	w := newSteadyWriter(call)
	archive := zip.NewWriter(w)
	// Each key is asked for as its file's turn comes, so a long download ends with its reader's access.
	for n, i := range v.entries(x) {
		entry := x.Entries[i]
		answers, err := l.runtime.Release(ctx, request(call, entry.KeyID))
		if err != nil {
			return err
		}
		content, err := l.openFile(ctx, x, i, &answers[0], true)
		if err != nil {
			return err
		}
		if n == 0 {
			site.SaveHeaders(w.Header(), v.workbook+".zip")
			if w.WriteHeader(http.StatusOK); call.Echo.Request().Method == http.MethodHead {
				return nil
			}
		}
		header := &zip.FileHeader{Name: entry.Path, Method: zip.Store, Modified: v.share.At}
		header.SetMode(entry.Mode)
		file, err := archive.CreateHeader(header)
		if err != nil {
			return err
		}
		if _, err := io.CopyN(file, content, entry.Size); err != nil {
			return err
		}
	}
	return archive.Close()
}

// serveBundle answers with ciphertext, for a client that asks for the keys itself. One granted key is enough,
// since each of the others is decided when it is asked for.
func (l *lane) serveBundle(call *release.Call) error {
	v, err := l.visitHosted(call, false)
	if err != nil {
		return err
	}
	done, err := l.serving.admit(call.Context(), &call.Caller, v.share.Size)
	if err != nil {
		return err
	}
	defer done()
	content, err := l.store.bucket.Open(call.Context(), v.share.Object)
	if err != nil {
		return l.store.failed(err)
	}
	defer content.Close()
	if err := l.countOpen(call, v.granted[0], keys.SealedBundle); err != nil {
		return err
	}
	site.Save(newSteadyWriter(call), call.Echo.Request(), v.workbook+".wbundle", content)
	return nil
}

// A steadyWriter lets an answer take any time, as long as it keeps going.
type steadyWriter struct {
	http.ResponseWriter
	control *http.ResponseController
}

func newSteadyWriter(call *release.Call) steadyWriter {
	response := call.Echo.Response()
	return steadyWriter{response, http.NewResponseController(response.Writer)}
}

func (w steadyWriter) Write(p []byte) (written int, err error) {
	// A slow line can take this much within the limit, but not a whole segment.
	const step = 256 << 10
	for piece := range slices.Chunk(p, step) {
		_ = w.control.SetWriteDeadline(time.Now().Add(stallTime))
		n, err := w.ResponseWriter.Write(piece)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}
