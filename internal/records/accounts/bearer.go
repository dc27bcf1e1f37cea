package accounts

import (
	"errors"
	"fmt"
	"strings"
)

const minOperatorToken = 32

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
