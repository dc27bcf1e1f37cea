package main

import (
	"fmt"
	"html"
)

// sealedPage returns the page that carries a workbook in its HTML form.
func sealedPage(workbook, _ string) ([]byte, error) {
	return fmt.Appendf(nil, `<!doctype html>
<html lang="en">
<head><meta charset="utf-8"><title>%[1]s</title></head>
<body>
<h1>%[1]s</h1>
<p>This page carries a workbook. Open it with <code>keyturn open FILE -o FOLDER</code>.</p>
</body>
</html>
`, html.EscapeString(workbook)), nil
}
