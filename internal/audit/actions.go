package audit

// Actions lists what keyturn itself writes as an event's action. A program that embeds it may add others.
var Actions = []string{
	"audit.activity", "audit.list", actionLost, actionOutage, actionStart, "backup", "block", "block.list",
	"content.delete", "content.drop", "content.publish", "content.upload", "device.free", "device.list", "edition",
	"epoch.node_key.create", "epoch.node_key.read", "epoch.root.read", "epoch.root.replace", "event.register",
	"explain", "grant", "keyset.add", "keyset.list", "keyset.remove", "lease.check_in", "lease.request", "list",
	"metrics", "mint", "open", "policy", "put", "release", "replace", "replace.begin", "restore", "resume", "revoke",
	"revoke.confirmed", "rotate-root", "share", "status", "stream.close", "stream.list", "stream.open", "suspend",
	"suspend.confirmed", "sweep", "ticket.create", "ticket.key", "token.create", "token.list", "token.revoke",
	"unblock", "ungrant", "unshare", "whoami",
}
