package accounts

import (
	"errors"
	"fmt"
	"strings"

	"github.com/keyturn/keyturn/posture"
)

const minOperatorToken = 32

// The user ids of the operator, and of the server when it acts by itself.
const (
	OperatorName = "operator"
	ServerName   = "keyturn"
)

// ShownName names a caller where its role is not shown. Any token may bear the operator's
// name or the server's, so another caller of that name has its tenant put before it.
func ShownName(caller posture.Identity) string {
	if caller.Role != posture.Operator && (caller.UserID == OperatorName || caller.UserID == ServerName) {
		return caller.TenantID + "/" + caller.UserID
	}
	return caller.UserID
}

// CheckOperatorToken says why token is unfit to be the operator's, if it is.
func CheckOperatorToken(token string) error {
	if len(token) < minOperatorToken {
		return fmt.Errorf("the operator's token has %d characters, and needs %d or more", len(token), minOperatorToken)
	}
	if strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return errors.New("the operator's token must be printable ASCII without spaces")
	}
	return nil
}

// Bearer returns the token in an Authorization header, or "".
func Bearer(header string) string {
	scheme, token, _ := strings.Cut(header, " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(token)
}
