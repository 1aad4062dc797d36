package main

import (
	"os"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"keyturn": main}) }

func TestTranscripts(t *testing.T) {
	testscript.Run(t, testscript.Params{Dir: "testdata", Setup: func(env *testscript.Env) error {
		env.Setenv("GORACE", "atexit_sleep_ms=0")
		return nil
	}})
}

func TestExitCodes(t *testing.T) {
	t.Chdir(t.TempDir())
	stderr := os.Stderr
	os.Stderr, _ = os.Open(os.DevNull)
	defer func() { os.Stderr = stderr }()
	for want, args := range map[int][]string{1: {"keys", "list"}, 2: {"keys", "lsit"}} {
		if got := run(args); got != want {
			t.Errorf("%v exits with %d, want %d", args, got, want)
		}
	}
}
