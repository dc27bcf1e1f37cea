package cli

import (
	"regexp"
	"strings"

	"github.com/keyturn/keyturn/internal/text/redact"
)

// pastedSecret matches the secrets that can be told by their look.
var pastedSecret = regexp.MustCompile(strings.Join([]string{
	`(?s:-----BEGIN.*?(?:-----END[A-Z0-9 ]*-*|\z))`, // a PEM block
	`\bkt_[a-z2-7]{16}_[A-Z2-7]+`,                   // an issued token
	`\bkto_[A-Z2-7]{26,}`,                           // a saved operator token
	`\beyJ[\w-]{8,}\.eyJ[\w-]+\.[\w-]*`,             // a JWT
	`\\?"d\\?"\s*:\s*\\?"[\w-]{32,}`,                // the private part of a JWK
}, "|"))

// hidePasted is for a secret given in place of its file's name, which the flag
// parser and the file system both repeat in their errors.
func hidePasted(message, hint string) (string, string) {
	if !pastedSecret.MatchString(message) {
		return message, hint
	}
	return pastedSecret.ReplaceAllLiteralString(message, redact.Text),
		"a key or a token is never an argument: save it to a file, and give the file's name"
}
