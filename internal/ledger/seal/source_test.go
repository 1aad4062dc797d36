//go:build unix

package seal

import (
	"context"
	"fmt"
	"strings"
	"testing"
)

func TestACommandIsStoppedOnceItPrintsTooMuchOrIsNoLongerWanted(t *testing.T) {
	if _, err := LoadMaster(Source{Command: "yes"}); !strings.Contains(fmt.Sprint(err), "larger than the limit of 64 KiB") {
		t.Errorf("for a command that prints without end, got %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := LoadMaster(Source{Command: "sleep 60"}.During(ctx)); !strings.Contains(fmt.Sprint(err), "it was stopped") {
		t.Errorf("for a command that is no longer wanted, got %v", err)
	}
}

func TestALaterReadingOutlivesTheContextOfTheFirst(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	m, err := LoadMaster(Source{Command: "echo " + Generate()}.During(ctx))
	if cancel(); err != nil {
		t.Fatal(err)
	}
	if err := m.CheckSteady(); err != nil {
		t.Error(err)
	}
}
