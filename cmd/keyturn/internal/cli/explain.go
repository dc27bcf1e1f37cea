package cli

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/http"
	"slices"
	"strings"
	"syscall"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/login"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/client"
	"github.com/keyturn/keyturn/release/dca"
	"github.com/keyturn/keyturn/release/epoch/player"
)

// Explain returns the exit status and the hint for a command's error. What
// [WithStatus] and [WithHint] gave comes first, and of those the one nearest the cause.
func Explain(err error) (status int, hint string) {
	status, hint = explainCause(err)
	for given, ok := errors.AsType[*exitError](err); ok; given, ok = errors.AsType[*exitError](given.error) {
		status, hint = cmp.Or(given.status, status), cmp.Or(given.hint, hint)
	}
	return status, hint
}

// explainCause gives the same kind of failure the same status, whether the HTTP
// client, the blob player or a DCA issuer reported it.
func explainCause(err error) (status int, hint string) {
	is := func(targets ...error) bool {
		return slices.ContainsFunc(targets, func(target error) bool { return errors.Is(err, target) })
	}
	certificate, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	ended, loginEnded := errors.AsType[*login.EndedError](err)
	issuer, issuerRefused := errors.AsType[*dca.RefusedError](err)
	switch {
	case untrusted && is(client.ErrUnavailable, player.ErrUnavailable, dca.ErrUnreachable, login.ErrUnreachable):
		return ExitUnavailable, certificateHint(certificate)
	case loginEnded:
		return ExitUnauthorized, "sign in again with " + ended.Command
	case is(login.ErrRefused):
		return ExitUnauthorized, ""
	case is(login.ErrAudience):
		return ExitUnauthorized, "the server's operator must make --jwt-audience, --oidc-scope and --oidc-param agree"
	case is(login.ErrUnreachable):
		return ExitUnavailable, ""
	case is(client.ErrUnauthorized, posture.ErrUnauthorized):
		return ExitUnauthorized, "give a valid token in KEYTURN_TOKEN or with --token-file, or run keyturn login URL"
	case is(client.ErrForbidden):
		return ExitUnauthorized, forbiddenHint(err.Error())
	case is(player.ErrClosed):
		return ExitUnauthorized, ""

	case is(player.ErrLimit):
		return ExitNotReleased, "an admin can look with keyturn blob streams list or keyturn blob devices list; " +
			"the limits are flags of keyturn serve"
	case is(player.ErrUnavailable):
		return ExitUnavailable, "check that the server runs, and that its UDP port can be reached"
	case is(player.ErrNotOffered):
		return ExitUnavailable, "start it with keyturn serve --quic-listen 127.0.0.1:7412"
	case is(player.ErrInsecureDiscovery):
		return ExitUsage, "use an https:// URL, or pin the server with --quic and --node-id"
	case is(player.ErrExpired, player.ErrUsedUp, player.ErrNotHeld):
		return ExitNotReleased, "when online, ask for a renewal with keyturn blob check-in"
	case is(player.ErrClockSetBack):
		return ExitNotReleased, "set the clock right; if it is, run keyturn blob check-in"
	case is(player.ErrRevoked, player.ErrWrongDevice, player.ErrNotLeased, player.ErrAltered):
		return ExitNotReleased, ""

	case is(dca.ErrUnreachable), issuerRefused && issuer.Temporary():
		return ExitUnavailable, ""
	case issuerRefused && (issuer.Status == http.StatusUnauthorized || issuer.Status == http.StatusForbidden):
		return ExitUnauthorized,
			"give a valid token with --token-file, or a share link that has not expired with --share-file"
	case issuerRefused && issuer.Status == http.StatusPaymentRequired:
		return ExitNotReleased, ""
	case issuerRefused && issuer.Status == http.StatusNotFound:
		return ExitNotReleased,
			"the token needs an item's scope, and the issuer must trust the publisher; its audit log has the reason"

	case is(client.ErrNotFound):
		return ExitNotReleased, "an admin can see why with keyturn policy explain, or in the audit log"
	case is(client.ErrUnavailable) && is(syscall.ECONNREFUSED):
		return ExitUnavailable, "start a server with keyturn serve, or name one with --url or keyturn login"
	case is(client.ErrUnavailable) && is(http.ErrSchemeMismatch):
		return ExitUnavailable, "that port has no TLS; for a server on this machine, begin the URL with http://"
	case is(client.ErrUnavailable):
		return ExitUnavailable, ""
	}
	return ExitFailed, ""
}

// forbiddenHint goes by the server's words, since every 403 has the same code. The others name their own next step.
func forbiddenHint(message string) string {
	switch {
	case strings.Contains(message, "needs the role"):
		return "keyturn whoami shows whose token is sent; an admin can issue another with keyturn token create --role"
	case strings.Contains(message, "another tenant"), strings.Contains(message, "its own tenant"):
		return "keyturn whoami shows your tenant; choose another name, or use a token of the tenant that owns this one"
	}
	return ""
}

func certificateHint(err error) string {
	if _, wrongName := errors.AsType[x509.HostnameError](err); wrongName {
		return "use a name that the certificate lists, or have one made with this name as a subjectAltName"
	}
	if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.Expired {
		return "check this machine's clock; if it is right, the server needs a new certificate"
	}
	return "if the server's certificate is your own, give it with --ca-file; keyturn login URL --ca-file FILE saves it"
}
