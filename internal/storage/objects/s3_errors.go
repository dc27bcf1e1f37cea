package objects

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/minio/minio-go/v7"
)

// A finalError is already fit to be shown, and another attempt would not get past it.
type finalError struct{ error }

func (e finalError) Unwrap() error { return e.error }

func final(format string, args ...any) error { return finalError{fmt.Errorf(format, args...)} }

var (
	errOverwrites = final("the server ignores If-None-Match, so two writers could overwrite each other: " +
		"upgrade it, or use one that has conditional writes")
	errUnordered = final("the server does not list names in order: use a general purpose bucket")
	errNoRanges  = final("the answer is not the range that was asked for: check any proxy before the server")
	errReplaced  = final("the object was replaced while it was being read")
)

const checkKeys = "check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE"

// advice is by S3's error code.
var advice = map[string]string{
	"NoSuchBucket":          "create the bucket, or correct its name",
	"InvalidAccessKeyId":    checkKeys,
	"SignatureDoesNotMatch": checkKeys,
	"XAdminUserNotFound":    checkKeys,
	"ExpiredToken":          "renew the credentials",
	"InvalidToken":          "check AWS_SESSION_TOKEN",
	"AccessDenied": "allow these credentials s3:ListBucket, s3:GetObject, s3:PutObject, s3:DeleteObject " +
		"and s3:AbortMultipartUpload there",
	"RequestTimeTooSkewed":         "set this machine's clock",
	"AuthorizationHeaderMalformed": "set AWS_REGION to the bucket's region",
	"PermanentRedirect":            "set AWS_REGION to the bucket's region",
	"NotImplemented":               "use a server that has conditional writes (If-None-Match)",
	"QuotaExceeded":                "make room in the bucket",
	"InsufficientStorage":          "make room in the bucket",
	"XMinioStorageFull":            "make room in the bucket",
}

// plainWord matches a code or a region. No other part of an answer is shown, since it may repeat the request.
var plainWord = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9-]{0,39}$`)

func codeOf(err error) string { return minio.ToErrorResponse(err).Code }

// isBareOK reports whether the answer was a 200 with no error code, which some servers give in place of 204.
func isBareOK(err error) bool {
	answer := minio.ToErrorResponse(err)
	return answer.StatusCode == http.StatusOK && !plainWord.MatchString(answer.Code)
}

func isFinal(err error) bool {
	_, is := errors.AsType[finalError](err)
	return is || errors.Is(err, ErrExists) || errors.Is(err, ErrNotFound)
}

func untrusted(err error) bool {
	_, is := errors.AsType[*tls.CertificateVerificationError](err)
	return is
}

// transient reports whether another attempt may succeed.
func transient(err error) bool {
	refusal, answered := errors.AsType[minio.ErrorResponse](err)
	if !answered || isFinal(err) {
		return !isFinal(err) && !untrusted(err) && !errors.Is(err, http.ErrSchemeMismatch)
	}
	// A conflict is a race for one name. The joining of parts can fail after its status, 200, has been sent.
	return refusal.Code == "RequestTimeout" || refusal.Code == "InternalError" || slices.Contains([]int{
		http.StatusRequestTimeout, http.StatusConflict, http.StatusTooManyRequests, http.StatusInternalServerError,
		http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout,
	}, refusal.StatusCode)
}

// explain gives the cause of a failed request, and the next step.
func explain(err error, endpoint string) error {
	if isFinal(err) {
		return err
	}
	if refusal, ok := errors.AsType[minio.ErrorResponse](err); ok {
		cause, step := fmt.Sprint(refusal.StatusCode), "check that AWS_ENDPOINT_URL is the address of an S3 server"
		if plainWord.MatchString(refusal.Code) {
			cause, step = cause+" "+refusal.Code, "see the server's documentation of that code"
		}
		if transient(err) {
			step = "the server is failing or overloaded, so check its status"
		}
		step = cmp.Or(advice[refusal.Code], step)
		if strings.Contains(step, "AWS_REGION") && plainWord.MatchString(refusal.Region) {
			step += ", " + refusal.Region
		}
		return fmt.Errorf("%s answered %s: %s", endpoint, cause, step)
	}
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		err = wrapper.Err
	}
	if untrusted(err) {
		return fmt.Errorf("the certificate of %s is not trusted (%w): name its authority's file in AWS_CA_BUNDLE",
			endpoint, err)
	}
	return fmt.Errorf("no usable answer from %s (%w): check it, the network and AWS_ENDPOINT_URL", endpoint, err)
}
