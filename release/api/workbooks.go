package api

import (
	"time"

	"github.com/keyturn/keyturn/posture"
)

// Edition is the body and the answer of POST /rcp/editions.
type Edition struct {
	Prefix string `json:"prefix"`
}

// EditionPolicy answers GET /rcp/editions. Policy is nil if the edition's keys differ in theirs.
type EditionPolicy struct {
	Policy *posture.Policy `json:"policy"`
	// Wrapped says that some key of the edition is in wrapped custody.
	Wrapped bool `json:"wrapped"`
}

// A Workbook sums up the keys of all of its editions.
type Workbook struct {
	Name     string `json:"name"`
	TenantID string `json:"tenant_id"`
	// Editions is the highest edition that has been written.
	Editions int `json:"editions"`
	Keys     int `json:"keys"`
	// Wrapped is how many of Keys are in wrapped custody.
	Wrapped   int       `json:"wrapped"`
	Revoked   int       `json:"revoked"`
	UpdatedAt time.Time `json:"updated_at"`
}

// WorkbookPage answers GET /admin/workbooks.
type WorkbookPage struct {
	Workbooks []Workbook `json:"workbooks"`
	Next      string     `json:"next"`
	// CountedAt may lag by some seconds on a large, busy table.
	CountedAt time.Time `json:"counted_at"`
}

// EditionInfo counts the live keys of one edition.
type EditionInfo struct {
	Prefix  string `json:"prefix"`
	Edition int    `json:"edition"`
	Keys    int    `json:"keys"`
}

// EditionList answers GET /admin/editions, oldest first.
type EditionList struct {
	TenantID string        `json:"tenant_id"`
	Editions []EditionInfo `json:"editions"`
}

// PathPage answers GET /admin/paths. It may be short, or empty, and still have a Next.
type PathPage struct {
	KeyIDs []string `json:"key_ids"`
	Next   string   `json:"next"`
}
