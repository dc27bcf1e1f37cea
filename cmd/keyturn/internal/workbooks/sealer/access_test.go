package sealer_test

import (
	"bytes"
	"io"
	"net/http"
	"strings"
	"testing"

	"filippo.io/age"
	"filippo.io/age/plugin"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/client"
	"github.com/spf13/cobra"
)

func TestAServerCannotChooseAPluginToInherit(t *testing.T) {
	job := newJob(t, 1)
	native := must.Get(age.GenerateX25519Identity()).Recipient().String()
	job.Put.To = []string{native}
	must.Get(job.Run(t.Context()))
	var flags cli.PolicyFlags
	flags.Add(new(cobra.Command))
	job.Put.To = nil
	job.InheritUnder(&flags)

	// The second one's text starts as that of a native tag recipient does.
	for _, name := range []string{"toy", "tag1toy"} {
		listed := plugin.EncodeRecipient(name, []byte("data"))
		transport := roundTripper(func(r *http.Request) (*http.Response, error) {
			answer, err := http.DefaultTransport.RoundTrip(r)
			if err != nil {
				return nil, err
			}
			defer answer.Body.Close()
			body := bytes.ReplaceAll(must.Get(io.ReadAll(answer.Body)), []byte(native), []byte(listed))
			answer.Body, answer.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
			return answer, nil
		})
		job.Client = must.Get(client.New(job.Client.URL(), servertest.OperatorToken, client.WithTransport(transport)))
		_, err := job.Run(t.Context())
		if err == nil || !strings.Contains(err.Error(), "cannot be inherited") ||
			!strings.Contains(err.Error(), "age1"+name+":") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
