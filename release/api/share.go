package api

import "time"

const (
	// MaxLinksMade is how many readers one request may name.
	MaxLinksMade = 40
	// MaxSharedFiles is how many files a hosted workbook may have.
	MaxSharedFiles = 100_000
)

// LinksRequest is the body of POST /share/links.
type LinksRequest struct {
	Workbook string   `json:"workbook"`
	Readers  []string `json:"readers"`
}

// NewLinks answers POST /share/links.
type NewLinks struct {
	Links []NewLink `json:"links"`
}

// A NewLink holds the only copy of a link's secret. The link is the server's public URL, "/s#" and Token.
type NewLink struct {
	Reader string `json:"reader"`
	Token  string `json:"token"`
	// Again says that the reader had a link already, which still works.
	Again bool `json:"again,omitempty"`
}

// LinkPage answers GET /share/links.
type LinkPage struct {
	// Edition is the one that the server hosts, if any.
	Edition string `json:"edition,omitempty"`
	Links   []Link `json:"links"`
	Next    string `json:"next"`
}

// A Link is a reader who has not been cut off.
type Link struct {
	Reader    string    `json:"reader"`
	SharedBy  string    `json:"shared_by"`
	CreatedAt time.Time `json:"created_at"`
}

// Published answers PUT /share/content.
type Published struct {
	Edition string `json:"edition"`
	Files   int    `json:"files"`
}

// A ShareView is what a reader is told of a workbook before opening it.
type ShareView struct {
	Workbook  string    `json:"workbook"`
	Edition   string    `json:"edition,omitempty"`
	Reader    string    `json:"reader"`
	SharedBy  string    `json:"shared_by"`
	SharedAt  time.Time `json:"shared_at,omitzero"`
	ExpiresAt time.Time `json:"expires_at,omitzero"`
	// OpensLeft is nil for no limit. It does not count an open that is under way.
	OpensLeft *int64 `json:"opens_left,omitempty"`
	// Hosted is false for a link that only unlocks a bundle or a mailed page.
	Hosted bool `json:"hosted"`
}

// OpenedShare answers POST /share/open.
type OpenedShare struct {
	ShareView
	// Root is the address of the files, relative to the server's. It holds a ticket, so keep it from logs.
	Root          string       `json:"root"`
	RootExpiresAt time.Time    `json:"root_expires_at"`
	Files         []SharedFile `json:"files"`
}

// A SharedFile is one that the reader may have.
type SharedFile struct {
	Path string `json:"path"`
	Size int64  `json:"size"`
}
