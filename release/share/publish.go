package share

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/bundle"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/accounts"
	"github.com/keyturn/keyturn/internal/records/hosted"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
)

const (
	// An upload gets this long, and a second more for each slowestUpload bytes.
	uploadTime    = time.Hour
	slowestUpload = 128 << 10
	// stallTime is how long a body or an answer may stand still.
	stallTime = time.Minute
)

var errNoStore = fault.Conflict("this server hosts no content: a cluster needs serve --content s3://BUCKET/PREFIX")

func revoked(edition string) error {
	return fault.Revoked("%.200q has no keys, or was revoked during the upload", edition)
}

// publish records the upload, stores it, checks it, and then makes it the workbook's share in one commit.
func (l *lane) publish(call *release.Call) (err error) {
	content, err := l.describeUpload(call)
	if err != nil {
		return err
	}
	if !l.uploads.take(content.Tenant, maxUploads) {
		return fault.Unavailable("the tenant has too many uploads under way")
	}
	defer l.uploads.giveBack(content.Tenant)
	reserved, err := l.store.reserve(content.Size)
	if err != nil {
		return err
	}
	defer reserved.end()
	ctx, cancel := context.WithDeadline(call.Context(), content.UploadEnds)
	defer cancel()
	object := strings.ToLower(rand.Text()) + ".wbundle"
	act := call.Act()
	act.Action, act.KeyID = actionUpload, content.Edition
	defer func() {
		if err != nil {
			l.abandon(context.WithoutCancel(ctx), object, content)
		}
	}()
	// This is where the tenant's quota refuses it, before a byte is read.
	err = l.runtime.Update(ctx, act, func(change *actors.Change) error {
		change.Note(actors.Event{Owner: content.Tenant, Detail: fmt.Sprintf("%d bytes", content.Size)})
		return content.Save(change.Tx, object)
	})
	if err != nil {
		return err
	}
	if err := l.receive(ctx, call, object, content, reserved); err != nil {
		return err
	}
	files, err := l.check(ctx, call, object, content)
	if err != nil {
		return err
	}
	share := &hosted.Share{
		Object: object, Edition: content.Edition, Size: content.Size,
		By: cmp.Or(call.Query("from"), accounts.ShownName(call.Caller.Identity)),
	}
	act.Action = actionPublish
	err = l.runtime.Update(ctx, act, func(change *actors.Change) error {
		change.Note(actors.Event{Owner: content.Tenant, Detail: fmt.Sprintf("%d files", files)})
		return switchTo(change.Tx, share)
	})
	if err != nil {
		return err
	}
	return call.Reply(api.Published{Edition: content.Edition, Files: files})
}

func (l *lane) describeUpload(call *release.Call) (*hosted.Content, error) {
	edition, size := call.Query("edition"), call.Echo.Request().ContentLength
	if err := escrow.CheckID(edition); err != nil {
		return nil, fmt.Errorf("edition: %w", err)
	}
	if from := call.Query("from"); from != "" {
		if err := accounts.CheckShownName(from); err != nil {
			return nil, fault.BadRequest("from %v", err)
		}
	}
	workbook, _ := keys.WorkbookOf(edition)
	table, owner, err := l.readAsSender(call, workbook)
	switch {
	case err != nil:
		return nil, err
	case l.store == nil:
		return nil, errNoStore
	case size <= 0:
		return nil, fault.BadRequest("the body must be a bundle, with its Content-Length")
	case size > l.maxBytes:
		return nil, fault.TooLarge("the bundle has %.4g MiB, and this server's limit is %.4g MiB (--content-max-mib)",
			float64(size)/(1<<20), float64(l.maxBytes)/(1<<20))
	}
	for key, err := range (keys.Scope{Prefix: edition, Exact: true}).Keys(table, "") {
		ends := time.Now().Add(uploadTime + time.Duration(size/slowestUpload)*time.Second).UTC()
		return &hosted.Content{Tenant: owner, Edition: edition, Size: size, KeyID: key.ID, UploadEnds: ends}, err
	}
	return nil, revoked(edition)
}

func (l *lane) receive(
	ctx context.Context, call *release.Call, object string, content *hosted.Content, reserved *reservation,
) error {
	control := http.NewResponseController(call.Echo.Response().Writer)
	_ = control.SetWriteDeadline(content.UploadEnds.Add(stallTime))
	body := &requestBody{Reader: call.Echo.Request().Body, control: control, reserved: reserved, left: content.Size}
	switch err := l.store.bucket.Create(ctx, object, body, content.Size); {
	case err == nil:
		return nil
	case body.failed || ctx.Err() != nil:
		return fault.BadRequest("the body was cut short, or came too slowly")
	default:
		return l.store.failed(err)
	}
}

// A requestBody may take any time, as long as it keeps coming.
type requestBody struct {
	io.Reader
	control  *http.ResponseController
	reserved *reservation
	left     int64
	failed   bool
}

func (b *requestBody) Read(p []byte) (int, error) {
	// Past the body's end, a deadline would cancel the request.
	if b.left > 0 {
		_ = b.control.SetReadDeadline(time.Now().Add(stallTime))
	}
	n, err := b.Reader.Read(p)
	b.reserved.arrived(int64(n))
	if b.left -= int64(n); b.left <= 0 {
		_ = b.control.SetReadDeadline(time.Time{})
	} else if err != nil {
		b.failed = true
	}
	return n, err
}

// check returns the number of files in the stored bundle, if the server can serve every one.
func (l *lane) check(ctx context.Context, call *release.Call, object string, content *hosted.Content) (int, error) {
	x, err := l.store.index(ctx, object, content.Size)
	switch {
	case errors.Is(err, bundle.ErrInvalid):
		return 0, fault.BadRequest("%v", err)
	case errors.Is(err, bundle.ErrTooLarge):
		return 0, fault.TooLarge("%v", err)
	case err != nil:
		return 0, err
	case len(x.files) == 0:
		return 0, fault.BadRequest("the bundle has no file")
	case len(x.files) > api.MaxSharedFiles:
		return 0, fault.TooLarge("the bundle has %d files, and the limit is %d", len(x.files), api.MaxSharedFiles)
	}
	table, err := l.runtime.Read(ctx, call.Act())
	if err != nil {
		return 0, err
	}
	for _, entry := range x.Entries {
		if entry.Mode.IsDir() {
			continue
		}
		id := escrow.KeyID(content.Edition, entry.Path)
		switch key, err := keys.Load(table, id); {
		case !entry.Streamed || entry.KeyID != id:
			return 0, fault.BadRequest("%.200q is not a streamed entry of %.200q", entry.Path, content.Edition)
		case errors.Is(err, escrow.ErrNoSuchKey) || key.Lane != "":
			return 0, fault.Revoked("%.200q has no key, or that was revoked during the upload", entry.Path)
		case err != nil:
			return 0, err
		case len(key.Recipients) > 0 || key.Policy.Policy().WrappedOnly:
			return 0, fault.Conflict("%.200q is in wrapped custody, so the server cannot decrypt it for readers: "+
				"mail it as a page, with seal --html", content.Edition)
		}
	}
	return len(x.files), nil
}

// switchTo publishes an upload, and drops the content that it replaces.
func switchTo(tx *escrow.Tx, share *hosted.Share) error {
	content, err := hosted.LoadContent(tx, share.Object)
	switch {
	case err != nil:
		return err
	case content == nil || !keys.IsLive(tx, content.KeyID):
		return revoked(share.Edition)
	case content.Dropped || !tx.Now().Before(content.UploadEnds):
		return fault.BadRequest("the upload took too long")
	}
	workbook, number := keys.WorkbookOf(share.Edition)
	old, err := hosted.LoadShare(tx, workbook)
	if err != nil {
		return err
	}
	if old != nil {
		if _, oldNumber := keys.WorkbookOf(old.Edition); oldNumber > number {
			return fault.Conflict("the later edition %.200q has been published meanwhile", old.Edition)
		}
		if err := drop(tx, old.Object, func(*hosted.Content) bool { return true }); err != nil {
			return err
		}
	}
	content.UploadEnds, share.At = time.Time{}, tx.Now().UTC()
	return cmp.Or(content.Save(tx, share.Object), share.Save(tx, workbook))
}
