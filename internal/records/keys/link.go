package keys

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"iter"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/posture"
)

// LinkLane names the lane that makes links, and serves workbooks to them.
const LinkLane = "share"

const (
	// A link's record is named "link/WORKBOOK READER TIME", with each part escaped. It is written once, so
	// its tombstone stands whatever a restore brings, and a later link of that reader has another name.
	linkPrefix = "link/"
	// A secret's record is named for the secret's SHA-256, and holds a copy of its link.
	linkSecretPrefix = "link-secret/"
	// The marker lets secret scanners find a link.
	linkMarker = "ktl_"
)

// A Link lets one reader, who has no tenant, open one workbook. It may have several secrets.
type Link struct {
	Workbook string           `json:"workbook"`
	Reader   string           `json:"reader"`
	Sender   posture.Identity `json:"sender"`
	// Created is a time of the workbook's clock, so that it is before or after each revocation.
	Created int64 `json:"created"`
}

// Name returns the name of the link's record.
func (l *Link) Name() string {
	return readerLinkPrefix(l.Workbook, l.Reader) + strconv.FormatInt(l.Created, 10)
}

// Time returns when the link was made.
func (l *Link) Time() time.Time { return at(l.Created) }

func workbookLinkPrefix(workbook string) string { return linkPrefix + url.PathEscape(workbook) + " " }

func readerLinkPrefix(workbook, reader string) string {
	return workbookLinkPrefix(workbook) + url.PathEscape(reader) + " "
}

// Stands reports whether the link still opens its workbook; see [LinkOwner].
func (l *Link) Stands(table escrow.Reader) bool {
	_, stands := LinkOwner(table, l.Name())
	return stands
}

// NewLink stores a link to a workbook that the sender manages.
func NewLink(tx *escrow.Tx, sender posture.Identity, workbook, reader string) (*Link, error) {
	w, err := write(tx, sender, workbook)
	if err != nil {
		return nil, err
	} else if w.book.live.Keys == 0 && !w.book.imported {
		// A link that came just after a revocation would open whatever is sealed next.
		return nil, fault.Conflict("%.200q has no keys, or is revoked: share or seal its files first", workbook)
	}
	sender.TenantID = w.book.Tenant // which differs only for the operator
	link := &Link{Workbook: workbook, Reader: reader, Sender: sender, Created: w.tick(0)}
	encoded, err := json.Marshal(link)
	if err != nil {
		return nil, err
	}
	tx.Put(link.Name(), encoded)
	return link, w.save()
}

// NewSecret gives the link one more secret, and returns the only copy of it.
func (l *Link) NewSecret(tx *escrow.Tx) string {
	secret := linkMarker + rand.Text()
	name, _ := LinkSecretName(secret)
	tx.Put(name, tx.Get(l.Name()).Value())
	return secret
}

// LinkSecretName returns the name of the record for token, if that has the form of a link's secret.
func LinkSecretName(token string) (string, bool) {
	if !strings.HasPrefix(token, linkMarker) {
		return "", false
	}
	hash := sha256.Sum256([]byte(token))
	return linkSecretPrefix + hex.EncodeToString(hash[:]), true
}

// DecodeLink reads a live record of a link or of its secret.
func DecodeLink(stored *escrow.Record) (*Link, error) {
	link := new(Link)
	if json.Unmarshal(stored.Value(), link) != nil {
		return nil, errDamaged
	}
	return link, nil
}

// LinkOwner returns the tenant of the workbook that the link with that name opens. It returns false if
// the link was cut off, or the whole workbook has been revoked since it was made.
func LinkOwner(table escrow.Reader, name string) (tenant string, stands bool) {
	parts := strings.Split(strings.TrimPrefix(name, linkPrefix), " ")
	if len(parts) != 3 || !table.Get(name).Live() {
		return "", false
	}
	workbook, _ := url.PathUnescape(parts[0])
	created, _ := strconv.ParseInt(parts[2], 10, 64)
	var book Workbook
	if book.decode(table.Get(workbookPrefix+workbook)) != nil || !book.exists() {
		return "", false
	}
	for i := range book.acts {
		if a := &book.acts[i]; a.kind == revoking && a.lasts(workbook) && a.at >= created {
			return book.Tenant, false
		}
	}
	return book.Tenant, true
}

// Links yields the links to a workbook that stand, in the order of their readers, after the one with that name.
func Links(table *escrow.Snapshot, workbook, after string) iter.Seq2[*Link, error] {
	return standingLinks(table, workbookLinkPrefix(workbook), after)
}

// LinksOf yields the links of one reader to a workbook that stand.
func LinksOf(table *escrow.Snapshot, workbook, reader string) iter.Seq2[*Link, error] {
	return standingLinks(table, readerLinkPrefix(workbook, reader), "")
}

// LinkNames returns the records of all links that one reader has had to a workbook.
func LinkNames(table *escrow.Snapshot, workbook, reader string) (names []string) {
	for stored := range table.Scan(readerLinkPrefix(workbook, reader), "") {
		names = append(names, stored.Name())
	}
	return names
}

func standingLinks(table *escrow.Snapshot, prefix, after string) iter.Seq2[*Link, error] {
	return func(yield func(*Link, error) bool) {
		for stored := range table.Scan(prefix, after) {
			if _, stands := LinkOwner(table, stored.Name()); stands && !yield(DecodeLink(stored)) {
				return
			}
		}
	}
}
