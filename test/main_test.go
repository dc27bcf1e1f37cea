// Package test holds the black-box tests of the built binary.
package test

import (
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

const operator = servertest.OperatorToken

func TestMain(m *testing.M) { servertest.Main(m) }
