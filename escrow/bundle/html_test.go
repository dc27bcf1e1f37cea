package bundle_test

import (
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/keyturn/keyturn/escrow/bundle"
	"github.com/keyturn/keyturn/internal/testkit/must"
)

const element = `<script type="application/zip" id="wb-bundle" data-encoding="base64">`

func TestPageSavedAgain(t *testing.T) {
	files := tree{"a": "secret"}
	data, keys := sealed(t, files.fs(), bundle.SealOptions{Page: []byte("<html>\n<body>\nété\n</body>\n</html>\n")})
	text := string(data)
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) string {
		encoded, err := unicode.UTF16(order, bom).NewEncoder().String(text)
		must.Succeed(t, err)
		return encoded
	}
	for name, variant := range map[string]string{
		"BOM":             "\ufeff" + text,
		"CRLF":            strings.ReplaceAll(text, "\n", "\r\n"),
		"UTF-16LE":        utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":        utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16, no BOM":  utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"Latin-1":         strings.ReplaceAll(text, "é", "\xe9"),
		"wrapped":         regexp.MustCompile(`[A-Za-z0-9+/]{61}`).ReplaceAllString(text, "\r\n\t $0"),
		"reformatted tag": strings.Replace(text, element, "<SCRIPT\n data-encoding=base64 ID='wb-bundle'>\n", 1),
	} {
		t.Run(name, func(t *testing.T) { expectOpens(t, []byte(variant), keys, files) })
	}
}

func TestPageWithTheTagsInAScript(t *testing.T) {
	const decoys = "<!-- " + element + "AAAA</script></body> --><script>let s = '</body>" + element + "'</script>"
	files := tree{"a": "secret"}
	for head, tail := range map[string]string{"<body>" + decoys: "</BODY>" + decoys, "<p>no body": ""} {
		data, keys := sealed(t, files.fs(), bundle.SealOptions{Page: []byte(head + tail)})
		layout := "^" + regexp.QuoteMeta(head+element) + `UEsD[A-Za-z0-9+/]+=*</script>\n` +
			regexp.QuoteMeta(tail) + "$"
		if !regexp.MustCompile(layout).Match(data) || read(t, data).Format != "wbundle-html/1" {
			t.Errorf("got %s", data)
		}
		expectOpens(t, data, keys, files)
	}
}

func TestPageThatCannotCarry(t *testing.T) {
	for _, page := range []string{string(testdata(t, "shop.html")), "<body><!-- open", "<script>open"} {
		_, _, err := trySeal(tree{"a": ""}.fs(), bundle.SealOptions{Page: []byte(page)})
		expectError(t, err, nil, "cannot carry")
	}
}

func TestDamagedPage(t *testing.T) {
	text := string(testdata(t, "shop.html"))
	for want, variant := range map[string]string{
		"neither a zip":  page,
		"cut short":      text[:len(text)/2],
		"is not base64":  strings.Replace(text, "UEsD", "UE*D", 1),
		`is "hex"`:       strings.Replace(text, "base64", "hex", 1),
		"zip is damaged": element + "</script>",
	} {
		_, err := tryRead([]byte(variant))
		expectError(t, err, bundle.ErrInvalid, want)
	}
}
