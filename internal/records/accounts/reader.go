package accounts

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/keyturn/keyturn/posture"
)

const maxShownName = 256

// CheckShownName says what is wrong with the name of a link's reader or sender. Its error lacks a subject.
func CheckShownName(name string) error {
	switch {
	case name == "":
		return errors.New("is empty")
	case len(name) > maxShownName:
		return fmt.Errorf("is over the limit of %d bytes", maxShownName)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return errors.New("must be UTF-8 without control characters")
	case name != strings.TrimSpace(name):
		return errors.New("starts or ends with a space")
	}
	return nil
}

// CheckReaders says why links cannot be made for these readers, if they cannot.
func CheckReaders(readers []string) error {
	seen := map[string]bool{}
	for _, reader := range readers {
		switch err := CheckShownName(reader); {
		case err != nil:
			return fmt.Errorf("a reader's name %w", err)
		case !posture.Identity{UserID: reader}.Authenticated():
			return errors.New(`a reader cannot be named "dev", which is never authenticated`)
		case seen[reader]:
			return fmt.Errorf("the reader %q is named twice", reader)
		}
		seen[reader] = true
	}
	return nil
}
