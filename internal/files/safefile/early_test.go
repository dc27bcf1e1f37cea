package safefile

import (
	"errors"
	"testing"
)

func TestAFailedEarlySyncFailsEveryLaterOne(t *testing.T) {
	var early earlySync
	full, succeed := errors.New("the disk is full"), func() error { return nil }
	early.wrote(syncStep, func() error { return full })
	for range 2 {
		if err := early.finish(succeed); !errors.Is(err, full) {
			t.Fatalf("got %v", err)
		}
		early.wrote(syncStep, succeed)
	}
}
