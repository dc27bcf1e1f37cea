package model_test

// An operation is one kind of step. It draws its arguments, describes itself with
// run.step, calls the server, compares the answer and changes the model. If there
// is nothing to act on, it returns before run.step, and another is drawn.
type operation struct {
	name   string
	weight int
	// needs is a route that another binary may lack, or "durable" for a store that outlives the server.
	needs string
	do    func(*run)
}

const (
	durable     = "durable"
	suspensions = "/rcp/keys/suspend"
	wholeOpens  = "/rcp/keys/open"
	readerLists = "/rcp/readers"
	// editionRecords stands for "exact", "repeat", "reserved" and "follows" too, which came with that route.
	editionRecords = "/rcp/workbook"
	replacements   = "/rcp/replacements"
	journaled      = "/admin/journal/restore"
	shareLinks     = "/share/links"
	ageIdentities  = "/age/identities"
	films          = "/hls/films"
)

// duringSweep names the operations that a hasty run sets against a sweep that has just begun.
var duringSweep = []string{
	"put", "put an earlier key", "resend", "replace", "go on", "revoke a key", "edit a policy", "open a batch",
	"restart", "rotate the root key", "back up", "restore into an empty store",
	"lose the disk and restore", "undo a revocation", "make a link", "host", "add an age identity",
}

var operations = []operation{
	{"seal", 8, "", (*run).seal},
	{"replace", 5, replacements, (*run).replace},
	{"go on", 8, "", (*run).goOn},
	{"put", 8, "", (*run).putOne},
	{"put a batch", 5, "", (*run).putBatch},
	{"mint", 2, "", (*run).mint},
	{"put an earlier key", 5, "", (*run).putEarlierKey},
	{"resend", 14, "", (*run).resend},
	{"ingest a blob", 2, "", (*run).ingestBlob},
	{"register an event", 3, "", (*run).registerEvent},
	{"render a page", 1, "", (*run).renderPage},
	{"add an age identity", 3, ageIdentities, (*run).addIdentity},
	{"put a film", 3, films, (*run).putFilm},
	{"host", 4, shareLinks, (*run).host},
	{"make a link", 4, shareLinks, (*run).makeLink},

	{"revoke a key", 6, "", (*run).revokeKey},
	{"revoke a prefix", 5, "", (*run).revokePrefix},
	{"suspend", 3, suspensions, func(r *run) { r.setSuspended("suspend", true) }},
	{"resume", 4, suspensions, func(r *run) { r.setSuspended("resume", false) }},
	{"set a policy", 6, "", (*run).setPolicy},
	{"edit a policy", 8, "", (*run).editPolicy},
	{"grant", 5, "", (*run).grant},
	{"ungrant", 5, "", (*run).ungrant},
	{"block", 1, "", (*run).block},
	{"unblock", 3, "", (*run).unblock},
	{"unshare", 2, shareLinks, (*run).unshare},

	{"open a key", 8, "", (*run).openOne},
	{"open a batch", 5, "", (*run).openBatch},
	{"open all or none", 6, wholeOpens, func(r *run) { r.openWhole(1) }},
	{"race opens", 2, wholeOpens, func(r *run) { r.openWhole(3) }},
	{"open a share", 4, shareLinks, (*run).openShare},
	{"get a film's ticket", 2, films, (*run).issueFilmTicket},
	{"use a ticket", 4, shareLinks, (*run).useTicket},
	{"open another's age file", 1, ageIdentities, (*run).unwrapAnothersFile},

	{"restart", 2, durable, (*run).restart},
	{"rotate the root key", 1, durable, (*run).rotateRoot},
	{"back up", 3, durable, (*run).backUp},
	{"restore into the store", 1, durable, (*run).restoreIntoStore},
	{"restore into an empty store", 2, durable, (*run).restoreIntoEmpty},
	{"lose the disk and restore", 2, journaled, (*run).loseDisk},
	{"undo a revocation", 6, journaled, (*run).undoRevocation},
}
