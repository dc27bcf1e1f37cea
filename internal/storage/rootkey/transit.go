package rootkey

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	vault "github.com/hashicorp/vault/api"

	"github.com/keyturn/keyturn/escrow/atrest"
	"github.com/keyturn/keyturn/internal/fetch"
	"github.com/keyturn/keyturn/internal/files/textfile"
	"github.com/keyturn/keyturn/internal/text/plain"
	"github.com/keyturn/keyturn/internal/text/redact"
)

const transitTimeout = 15 * time.Second

// TransitConfig says where a transit key is and how to sign in. Files are read
// at each use, so that an agent can keep them fresh.
type TransitConfig struct {
	redact.Always
	URL string
	// Key is the key's name, or "mount/name" for an engine not mounted at "transit".
	Key       string
	Namespace string
	CAFile    string

	// The first of these that is set signs in: an AppRole, a token file, a token.
	RoleID, SecretIDFile string
	TokenFile            string
	Token                string
}

// Transit is a root key that never leaves Vault or OpenBao.
type Transit struct {
	config      TransitConfig
	mount, name string
}

// NewTransit checks the configuration, and sends nothing yet.
func NewTransit(config TransitConfig) (Source, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	if _, err := config.newClient(); err != nil {
		return nil, err
	}
	t := &Transit{config: config, mount: "transit", name: strings.Trim(config.Key, "/")}
	if slash := strings.LastIndexByte(t.name, '/'); slash >= 0 {
		t.mount, t.name = t.name[:slash], t.name[slash+1:]
	}
	return t, nil
}

// newClient runs for each call, because a cloned client follows redirects again.
func (c TransitConfig) newClient() (*vault.Client, error) {
	settings := vault.DefaultConfig()
	if settings.Error != nil {
		return nil, fmt.Errorf("a VAULT_ variable is not valid: %w", settings.Error)
	}
	// The token and the keyring go only where the operator pointed them.
	settings.Address, settings.AgentAddress, settings.DisableRedirects = c.URL, "", true
	settings.MinRetryWait, settings.MaxRetryWait = 200*time.Millisecond, 400*time.Millisecond
	if c.CAFile != "" {
		pem, err := textfile.Read(c.CAFile)
		if err == nil {
			err = settings.ConfigureTLS(&vault.TLSConfig{CACertBytes: []byte(pem)})
		}
		if err != nil {
			return nil, fmt.Errorf("the transit CA file %s: %w", c.CAFile, err)
		}
	}
	// VAULT_SKIP_VERIFY, left set for Vault's own command, would hand both to anyone on the way.
	if transport, ok := settings.HttpClient.Transport.(*http.Transport); ok {
		transport.TLSClientConfig.InsecureSkipVerify = false
	}
	client, err := vault.NewClient(settings)
	if err != nil {
		return nil, err
	}
	client.ClearToken()
	if c.Namespace != "" {
		client.SetNamespace(c.Namespace)
	}
	return client, nil
}

func (c TransitConfig) check() error {
	switch _, err := fetch.ParseURL(c.URL, fetch.PortOnly); {
	case errors.Is(err, fetch.ErrPlainHTTP):
		return errors.New("the transit URL must be https beyond loopback, because the store's keys travel to it")
	case err != nil:
		return errors.New("the transit engine needs a URL such as https://bao.example.com:8200")
	case strings.Trim(c.Key, "/") == "":
		return errors.New("the transit key has no name")
	case (c.RoleID == "") != (c.SecretIDFile == ""):
		return errors.New("an AppRole needs both its role id and its secret id file")
	case c.RoleID == "" && c.TokenFile == "" && c.Token == "":
		return errors.New("the transit engine needs a token, a token file or an AppRole")
	}
	return nil
}

func (t *Transit) String() string {
	return fmt.Sprintf("the transit key %s/%s at %s", t.mount, t.name, fetch.Redact(t.config.URL))
}

// Wrap implements [atrest.RootKey].
func (t *Transit) Wrap(ctx context.Context, secret []byte) ([]byte, error) {
	data, err := t.call(ctx, "encrypt/"+t.name, map[string]any{"plaintext": base64.StdEncoding.EncodeToString(secret)})
	if err != nil {
		return nil, t.explain("encrypt with", err)
	}
	wrapped, _ := data["ciphertext"].(string)
	if !isTransit([]byte(wrapped)) {
		return nil, fmt.Errorf("cannot encrypt with %s: the answer holds no ciphertext", t)
	}
	return []byte(wrapped), nil
}

// Unwrap implements [atrest.RootKey].
func (t *Transit) Unwrap(ctx context.Context, wrapped []byte) ([]byte, error) {
	if !isTransit(wrapped) {
		return nil, fmt.Errorf("%w: the one needed is in a file, not held by a transit engine", atrest.ErrWrongRootKey)
	}
	data, err := t.call(ctx, "decrypt/"+t.name, map[string]any{"ciphertext": string(wrapped)})
	if refusal, ok := errors.AsType[*vault.ResponseError](err); ok && refusal.StatusCode == http.StatusBadRequest {
		return nil, fmt.Errorf("%w: %w", atrest.ErrWrongRootKey, t.explain("decrypt with", err))
	} else if err != nil {
		return nil, t.explain("decrypt with", err)
	}
	encoded, _ := data["plaintext"].(string)
	secret, err := base64.StdEncoding.DecodeString(encoded)
	if err != nil || len(secret) == 0 {
		return nil, fmt.Errorf("cannot decrypt with %s: the answer holds no plaintext", t)
	}
	return secret, nil
}

// Add implements [Source].
func (t *Transit) Add(ctx context.Context) error {
	if _, err := t.call(ctx, "keys/"+t.name+"/rotate", map[string]any{}); err != nil {
		return t.explain("rotate", err)
	}
	return nil
}

func (t *Transit) call(ctx context.Context, path string, body map[string]any) (map[string]any, error) {
	ctx, cancel := context.WithTimeout(ctx, transitTimeout)
	defer cancel()
	client, err := t.config.newClient()
	if err != nil {
		return nil, err
	}
	defer client.CloneConfig().HttpClient.CloseIdleConnections()
	token, err := t.config.token(ctx, client)
	if err != nil {
		return nil, err
	}
	client.SetToken(token)
	encoded, err := json.Marshal(body)
	if err != nil {
		return nil, err
	}
	response, err := client.Logical().WriteRawWithContext(ctx, t.mount+"/"+path, encoded)
	if response != nil {
		defer response.Body.Close()
	}
	if err != nil {
		return nil, err
	}
	if response.StatusCode >= http.StatusMultipleChoices { // which the client takes for success
		return nil, fmt.Errorf("it answered %d, and redirects are not followed", response.StatusCode)
	}
	answer, err := vault.ParseSecret(response.Body)
	if err != nil {
		return nil, errors.New("the answer is not that of a transit engine")
	} else if answer == nil {
		return nil, nil
	}
	return answer.Data, nil
}

// token signs in for each call. Calls are far apart, and no token need live so long.
func (c TransitConfig) token(ctx context.Context, client *vault.Client) (string, error) {
	switch {
	case c.RoleID == "" && c.TokenFile == "":
		return c.Token, nil
	case c.RoleID == "":
		return textfile.ReadValue(c.TokenFile)
	}
	secretID, err := textfile.ReadValue(c.SecretIDFile)
	if err != nil {
		return "", err
	}
	answer, err := client.Logical().WriteWithContext(ctx, "auth/approle/login",
		map[string]any{"role_id": c.RoleID, "secret_id": secretID})
	if err != nil {
		return "", fmt.Errorf("the AppRole could not sign in: %s", describe(err))
	}
	if answer == nil || answer.Auth == nil {
		return "", errors.New("the AppRole could not sign in: the answer holds no token")
	}
	return answer.Auth.ClientToken, nil
}

func (t *Transit) explain(verb string, err error) error {
	return fmt.Errorf("cannot %s %s: %s", verb, t, describe(err))
}

// describe leaves out a body that is not Vault's own, since a proxy's error page
// may repeat the request.
func describe(err error) string {
	refusal, ok := errors.AsType[*vault.ResponseError](err)
	if !ok {
		return err.Error()
	}
	status := fmt.Sprintf("it answered %d", refusal.StatusCode)
	if refusal.RawError || len(refusal.Errors) == 0 {
		return status
	}
	return status + ", " + plain.Line(strings.Join(strings.Fields(strings.Join(refusal.Errors, "; ")), " "))
}
