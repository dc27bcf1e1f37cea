// Package posture decides who may have what. It is pure: no I/O and no clock.
//
// A decision has two steps. [Enforce] asks whether a caller may make a [Demand]
// of a workbook with a given [Posture], which depends only on whether the
// caller is authenticated. [Policy.Check] then asks whether that caller may
// have one particular key:
//
//	if err := posture.Enforce(posture.GatedData, posture.Data, caller); err != nil {
//		return err
//	}
//	if reason := policy.Check(caller, use); reason != posture.Granted {
//		return fmt.Errorf("refused: %s", reason)
//	}
//
// Every zero or unknown value refuses.
package posture

import (
	"errors"
	"fmt"
	"strings"
)

// A Posture says how much of a workbook needs an authenticated caller.
type Posture string

const (
	// Public allows every demand to anyone.
	Public Posture = "public"
	// GatedData allows the shell to anyone and the rest to authenticated callers.
	GatedData Posture = "gated_data"
	// GatedRoute allows nothing to an anonymous caller.
	GatedRoute Posture = "gated_route"
)

// A Demand is the part of a workbook that a caller asks for.
type Demand string

const (
	// Shell is the page around the data.
	Shell Demand = "shell"
	// Data is the sealed entries, and so their keys.
	Data Demand = "data"
	// Full is both.
	Full Demand = "full"
)

var (
	// ErrUnauthorized means that the demand needs an authenticated caller.
	ErrUnauthorized = errors.New("unauthorized")
	// ErrNotStaticSafe means that a workbook must not be put on a static host.
	ErrNotStaticSafe = errors.New("only a public workbook may be published as plain files")
)

// Parse reads the name of a posture in any letter case, with "-" or "_".
func Parse(name string) (Posture, error) {
	switch p := Posture(strings.ReplaceAll(strings.ToLower(strings.TrimSpace(name)), "-", "_")); p {
	case Public, GatedData, GatedRoute:
		return p, nil
	}
	return "", fmt.Errorf("unknown posture %q: use public, gated_data or gated_route", name)
}

// Enforce returns nil if caller may make demand d of a workbook with posture p.
func Enforce(p Posture, d Demand, caller Identity) error {
	if d != Shell && d != Data && d != Full {
		return fmt.Errorf("unknown demand %q", d)
	}
	switch p {
	case Public:
		return nil
	case GatedData, GatedRoute:
		if caller.Authenticated() || (p == GatedData && d == Shell) {
			return nil
		}
		return ErrUnauthorized
	}
	return fmt.Errorf("unknown posture %q", p)
}

// CheckStatic returns [ErrNotStaticSafe] unless p is [Public]. A static host
// makes no access decision, so a sign-in form in the page would protect nothing.
func CheckStatic(p Posture) error {
	if p != Public {
		return fmt.Errorf("posture is %q: %w", p, ErrNotStaticSafe)
	}
	return nil
}
