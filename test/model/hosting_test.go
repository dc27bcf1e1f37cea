package model_test

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing/fstest"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/bundle"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

// A content is one upload. Models share it, since no restore brings back an object that was deleted.
type content struct {
	edition, object string
	// secrets has, by id, the key that each file was sealed with, which is also the file's text.
	secrets map[string]string
	deleted bool
}

func pathOf(id string) string {
	path, _ := escrow.Path(id)
	return path
}

// served returns what the workbook's readers are served, which has no edition if that is nothing.
func (m *model) served(name string) content {
	if c := m.hosted[name]; c != nil && !c.deleted {
		return *c
	}
	return content{}
}

// host uploads some files of an edition, sealed with the keys that it has or had.
func (r *run) host() {
	hasSecret := func(k *key) bool { return isFile(k) && k.secret != "" }
	first := r.drawKey(func(k *key) bool { return hasSecret(k) && (k.live && !k.wrapped() || r.chance(5)) })
	if first == nil {
		return
	}
	c, name := &content{edition: first.prefix(), secrets: map[string]string{}}, workbookOf(first.prefix())
	files := where(r.filesOf(c.edition), func(k *key) bool { return hasSecret(k) && k.live && !k.wrapped() })
	files = with(files[:min(len(files), 4)], []*key{first})
	by := r.drawWriter(name)
	r.step("%s: host %v", by, idsOf(files))
	v := r.mayAct(by, engine, r.owner(name))
	for _, k := range files {
		c.secrets[k.id] = k.secret
		v.refuse(!k.live, http.StatusConflict, "a file's key is revoked")
		v.refuse(k.wrapped() || k.policy.WrappedOnly, http.StatusConflict, "the server may not decrypt a file")
	}
	v.refuse(editionNumber(r.served(name).edition) > editionNumber(c.edition), http.StatusConflict,
		"a later edition is hosted")
	if !r.agree(v, r.call(by, http.MethodPut, "/share/content?edition="+c.edition, r.sealFiles(c))) {
		return
	}
	c.object = r.newObject()
	r.hosted[name], r.uploads = c, append(r.uploads, c)
	// A link and a ticket mostly follow at once, so that later steps have them to act on.
	if len(r.linked(name)) == 0 {
		r.makeLinkTo(name)
	}
	if r.chance(70) {
		r.openShareOf(name)
	}
}

func (r *run) sealFiles(c *content) string {
	folder := fstest.MapFS{}
	for id, secret := range c.secrets {
		folder[pathOf(id)] = &fstest.MapFile{Data: []byte(secret)}
	}
	keysFor := func(_ context.Context, paths []string) (keys []escrow.NamedKey, _ error) {
		for _, path := range paths {
			id := escrow.KeyID(c.edition, path)
			keys = append(keys, escrow.NamedKey{ID: id, Key: escrow.Key([]byte(c.secrets[id]))})
		}
		return keys, nil
	}
	var sealed bytes.Buffer
	options := bundle.SealOptions{ID: workbookOf(c.edition), Posture: posture.GatedRoute, Stream: true}
	must.Get(bundle.Seal(r.t.Context(), &sealed, folder, keysFor, options))
	return sealed.String()
}

// newObject returns the one object that no earlier upload made. A refused upload must have left none.
func (r *run) newObject() (object string) {
	servertest.Eventually(r.t, "the content store to have one new object", func() bool {
		objects := must.Get(fs.Glob(os.DirFS(r.contentDir), "*.wbundle"))
		for _, c := range r.uploads {
			objects = without(objects, []string{c.object})
		}
		object = strings.Join(objects, "")
		return len(objects) == 1
	})
	return object
}

// forgetLaterUploads follows a restore, which knows nothing of them and so leaves their objects behind.
func (r *run) forgetLaterUploads() {
	for _, c := range r.uploads {
		c.deleted = c.deleted || r.hosted[workbookOf(c.edition)] != c
	}
}

// awaitDeletions wants each object kept while it can be served, and waits for the others to go.
func (r *run) awaitDeletions() {
	r.t.Helper()
	for _, c := range where(r.uploads, func(c *content) bool { return !c.deleted }) {
		hasKeys := slices.ContainsFunc(r.keysOf(target{prefix: c.edition, exact: true}), isLive)
		if c.deleted = !hasKeys || r.hosted[workbookOf(c.edition)] != c; c.deleted {
			r.awaitDeletion(c)
		} else if !r.isStored(c) {
			r.fail("the content of %s is deleted, though it can still be served", c.edition)
		}
	}
}

func (r *run) isStored(c *content) bool {
	_, err := os.Stat(filepath.Join(r.contentDir, c.object))
	return !errors.Is(err, fs.ErrNotExist)
}

func (r *run) awaitDeletion(c *content) {
	r.t.Helper()
	servertest.Eventually(r.t, "the content of "+c.edition+" to be deleted", func() bool { return !r.isStored(c) })
	// The audit line comes last, and a restore needs it.
	servertest.Eventually(r.t, "the deletion's audit line", func() bool {
		return slices.ContainsFunc(r.nodes, func(node *servertest.Process) bool {
			log := node.Call(http.MethodGet, "/admin/audit?limit=1000", servertest.OperatorToken, nil)
			return strings.Contains(log.Body, c.object)
		})
	})
}

// judgeVisit also returns the keys that c may have: of the hosted edition, or if there is none, of the workbook.
func (m *model) judgeVisit(c caller, name string) (v verdict, granted []*key) {
	if v = m.mayAsk(c); len(v.must) > 0 {
		return v, nil
	}
	edition := m.served(name).edition
	keys := m.filesOf(edition)
	if edition == "" && c.link != nil {
		keys = where(m.keysOf(target{prefix: name}), isFile)
	}
	granted = where(keys, func(k *key) bool { return m.refusal(c, k, "") == "" })
	// The reader of a mailed page shows a DID only later.
	needsDID := edition == "" && slices.ContainsFunc(keys, func(k *key) bool {
		return k.live && c.link.workbook == name && (k.wrapped() || k.policy.WrappedOnly)
	})
	v.refuse(len(granted) == 0 && !needsDID, http.StatusNotFound, "the caller may have no file")
	v.allow(len(granted) == 0, http.StatusNotFound)
	return v, granted
}

func (r *run) checkView(c caller, name string) {
	r.t.Helper()
	r.letWindowPass()
	v, _ := r.judgeVisit(c, name)
	answer := r.call(c, http.MethodGet, "/share/view?workbook="+name, nil)
	if !r.fits(v, answer, c.String()+" views "+name) {
		return
	}
	var view api.ShareView
	if answer.Decode(&view); view.Edition != r.served(name).edition || view.Reader != c.Name {
		r.fail("%s is told %s, and the model hosts %q", c, answer.Body, r.served(name).edition)
	}
}

func (r *run) openShare() {
	names := where(workbookNames, func(name string) bool { return r.hosted[name] != nil })
	if len(names) > 0 {
		r.openShareOf(prefer(r, names, 85, func(name string) bool { return !r.hosted[name].deleted }))
	}
}

func (r *run) openShareOf(name string) {
	r.recent = name
	from := r.drawCallers()
	if links := without(from, callers); len(links) > 0 && r.chance(60) {
		from = links
	}
	c := prefer(r, from, 85, func(c caller) bool { _, granted := r.judgeVisit(c, name); return len(granted) > 0 })
	r.step("%s: open the share %s", c, name)
	r.letWindowPass()
	served := r.served(name)
	v, granted := r.judgeVisit(c, name)
	v.refuse(len(v.must) == 0 && served.edition == "", http.StatusConflict, "nothing is hosted")
	answer := r.call(c, http.MethodPost, "/share/open?workbook="+name, nil)
	if !r.agree(v, answer) {
		return
	}
	var opened api.OpenedShare
	answer.Decode(&opened)
	var got []string
	for _, file := range opened.Files {
		got = append(got, escrow.KeyID(served.edition, file.Path))
	}
	if want := idsOf(where(granted, func(k *key) bool { return served.secrets[k.id] != "" })); !sameSet(got, want) {
		r.fail("the files are %v, and in the model %v", got, want)
	}
	// It begins an open and uses no release. If only some of the keys count readers, the listing says whether it did.
	who, begin := reader{served.edition, c.user}, where(granted, func(k *key) bool { return r.beginsOpen(c, k) })
	if len(begin) == len(granted) ||
		len(begin) > 0 && r.readers(target{prefix: served.edition, exact: true})[c.user] > r.opens[who] {
		r.countOpen(who)
	}
	r.tickets = append(r.tickets, ticket{len(r.steps), c, fileLane, served.edition, "/" + opened.Root})
}

// fetchFile asks for k's file under a ticket.
func (r *run) fetchFile(t ticket, k *key) bool {
	r.t.Helper()
	served, answer := r.served(workbookOf(t.edition)), r.call(anonymous, http.MethodGet, t.root+pathOf(k.id), nil)
	got := outcome{status: answer.Status, secret: []byte(answer.Body)}
	switch sealedWith := served.secrets[k.id]; {
	case sealedWith == "":
		k = &key{id: k.id}
	case sealedWith != k.secret && got.status == http.StatusConflict:
		// The key was released, and has been replaced since the file was sealed.
		got = outcome{status: http.StatusOK, secret: []byte(k.secret)}
	}
	return r.settle(t.holder, k, "", got)
}
