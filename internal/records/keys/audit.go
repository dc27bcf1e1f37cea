package keys

// The words that the runtime writes in audit lines, and that a restore reads there.
const (
	// ActionOpen is the action of a reader's first release in an open that is tracked.
	ActionOpen = "open"
	// Confirmed ends the action of a revocation or a suspension that was found to be stored.
	Confirmed = ".confirmed"
	// ForSealing is the detail of a release that is not counted: an engine's, of the key that it has just made.
	ForSealing = "for sealing"
	// ListOfFiles and SealedBundle are the details of releases that begin an open of a share, and give no key.
	ListOfFiles, SealedBundle = "list of files", "bundle"
)

// IsCounted reports whether the release whose line has that detail counts under max_releases.
func IsCounted(detail string) bool {
	return detail != ForSealing && detail != ListOfFiles && detail != SealedBundle
}
