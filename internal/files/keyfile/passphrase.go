package keyfile

import (
	"context"
	"crypto"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"

	"golang.org/x/crypto/ssh"
	"golang.org/x/term"

	"github.com/keyturn/keyturn/internal/text/plain"
)

// PassphraseVariable names the environment variable that [Prompt] looks at first.
const PassphraseVariable = "KEYTURN_PASSPHRASE"

// ErrWrongPassphrase means that a passphrase did not open its key.
var ErrWrongPassphrase = errors.New("wrong passphrase")

// A Passphrase supplies the passphrase of the named key.
type Passphrase func(name string) ([]byte, error)

func (k found) open(name string, ask Passphrase) (crypto.Signer, error) {
	if k.locked == nil {
		return k.private, nil
	}
	if ask == nil {
		return nil, errors.New("the key has a passphrase, which cannot be asked for here: use a key without one")
	}
	passphrase, err := ask(name)
	if err != nil {
		return nil, err
	}
	defer clear(passphrase)
	private, err := ssh.ParseRawPrivateKeyWithPassphrase(k.locked, passphrase)
	if errors.Is(err, x509.IncorrectPasswordError) || len(passphrase) == 0 {
		return nil, ErrWrongPassphrase
	}
	if err != nil {
		return nil, errors.New("the key is damaged or uses an unsupported cipher: " +
			"a copy made with ssh-keygen -p -Z aes256-ctr -a 16 can be read")
	}
	opened, err := fromPrivate(private)
	return opened.private, err
}

// Prompt is the [Passphrase] of the command line. It uses [PassphraseVariable]
// if that is set, and otherwise asks on the terminal, even when the standard
// streams are redirected.
func Prompt(name string) ([]byte, error) { return PromptContext(context.Background(), name) }

// PromptContext is like [Prompt], and gives up when ctx ends.
func PromptContext(ctx context.Context, name string) ([]byte, error) {
	if passphrase := os.Getenv(PassphraseVariable); passphrase != "" {
		return []byte(passphrase), nil
	}
	inName, outName := "/dev/tty", "/dev/tty"
	if runtime.GOOS == "windows" {
		inName, outName = "CONIN$", "CONOUT$"
	}
	errNoTerminal := errors.New("the key has a passphrase, and there is no terminal to ask on: set " +
		PassphraseVariable)
	in, err := os.OpenFile(inName, os.O_RDWR, 0)
	if err != nil {
		return nil, errNoTerminal
	}
	defer in.Close()
	out, err := os.OpenFile(outName, os.O_WRONLY, 0)
	if err != nil {
		return nil, errNoTerminal
	}
	defer out.Close()
	fmt.Fprintf(out, "Passphrase for %s: ", plain.Line(name))
	defer fmt.Fprintln(out)
	return readHidden(ctx, int(in.Fd()))
}

// readHidden reads a line without echo, and turns echo back on after Ctrl-C too.
func readHidden(ctx context.Context, terminal int) ([]byte, error) {
	state, err := term.GetState(terminal)
	if err != nil {
		return nil, fmt.Errorf("reading the passphrase: %w", err)
	}
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt)
	defer stop()

	var line []byte
	done := make(chan error, 1)
	go func() {
		var err error
		line, err = term.ReadPassword(terminal)
		done <- err
	}()
	select {
	case err := <-done:
		if err != nil {
			return nil, fmt.Errorf("reading the passphrase: %w", err)
		}
		return line, nil
	case <-ctx.Done():
		_ = term.Restore(terminal, state)
		return nil, errors.New("interrupted")
	}
}
