package cli

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/config"
	"github.com/keyturn/keyturn/internal/files/textfile"
	"github.com/keyturn/keyturn/release/client"
)

// linkPattern finds a link among other text, such as a mail or a saved shortcut, or else a bare secret.
var linkPattern = regexp.MustCompile(`(?:(https?://[^\s"'<>#]+)/s(?:#|%23))?(ktl_[A-Z2-7]+)`)

// Link returns the link with that secret, at a server's public address.
func Link(publicURL, secret string) string { return strings.TrimRight(publicURL, "/") + "/s#" + secret }

// ClientOfLink returns a client that asks with the link in a file. The link's secret goes to the server that
// the link names, unless --url names another: neither a variable nor a login can send it elsewhere.
func (f *ServerFlags) ClientOfLink(file string) (*client.Client, error) {
	text, err := textfile.Read(file)
	if err != nil {
		return nil, err
	}
	found := linkPattern.FindAllStringSubmatch(text, -1)
	if len(found) == 0 {
		return nil, fmt.Errorf("%s holds no link: save the whole of it there, with the part after #", file)
	}
	for _, other := range found {
		if other[0] != found[0][0] {
			return nil, fmt.Errorf("%s holds more than one link: keep only yours", file)
		}
	}
	target := Target{URL: found[0][1], link: found[0][2]}
	if f.Cmd.Flags().Changed("url") {
		target.URL = f.URL
	}
	if err := config.FromEnvironment(f.Cmd.Flags(), "ca-file", "allow-plain-http"); err != nil {
		return nil, WithStatus(err, ExitUsage)
	} else if target.URL == "" {
		return nil, UsageErrorf("%s holds a link's secret without its address: give --url", file)
	}
	target.CAFile, target.PlainHTTP = f.CAFile, f.PlainHTTP
	connection, err := Connect(target)
	if err != nil {
		return nil, err
	}
	return connection.Client()
}
