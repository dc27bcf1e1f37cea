package keys

// The words that the runtime writes in audit lines, and that a restore reads there.
const (
	// ActionOpen is the action of a reader's first release in an open that is tracked.
	ActionOpen = "open"
	// Confirmed ends the action of a revocation or a suspension that was found to be stored.
	Confirmed = ".confirmed"
	// NothingMatched is the detail of an act that found no key.
	NothingMatched = "nothing matched"
	// ForSealing is the detail of a release that is not counted: an engine's, of the key that it has just made.
	ForSealing = "for sealing"
	// ListOfFiles is the detail of a release that begins an open of a share, and gives no key.
	ListOfFiles = "list of files"
	// SealedBundle is the same, for a download of the share's ciphertext.
	SealedBundle = "bundle"
)

// IsCounted reports whether the release whose line has that detail counts under max_releases.
func IsCounted(detail string) bool {
	return detail != ForSealing && detail != ListOfFiles && detail != SealedBundle
}
