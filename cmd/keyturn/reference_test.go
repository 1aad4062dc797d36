package main

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/alecthomas/kong"
)

var update = flag.Bool("update", false, "rewrite the generated parts of docs/")

const marker = "<!-- Below here: generated from --help by \"make docs\". -->\n"

func TestReferenceIsInStepWithHelp(t *testing.T) {
	model := newParser(&commands{}).Model
	settings, reference := "\n| Flag | Default | Meaning |\n|---|---|---|\n", ""
	ofAdd := map[*kong.Node][]string{}
	for _, command := range model.Leaves(true) {
		reference += fmt.Sprintf("\n### keyturn %s\n\n%s\n", strings.TrimSuffix(command.Summary(), " [flags]"), command.Help)
		var own []string
		for _, level := range command.AllFlags(true) {
			for _, f := range level {
				switch {
				case isSetting(f) && command.Name == "serve":
					settings += fmt.Sprintf("| `--%s` | %s | %s |\n", f.Name, code(f.Default), f.Help)
				case !isSetting(f) && f.Name != "help" && f.Name != "json":
					own = append(own, fmt.Sprintf("- %s: %s\n", code(usage(f)), f.Help))
				}
			}
		}
		if add := ofAdd[command.Parent]; command.Name == "add" {
			ofAdd[command.Parent] = own
		} else if extra := slices.DeleteFunc(slices.Clone(own), func(line string) bool { return slices.Contains(add, line) }); command.Name == "set" && len(own) == len(add)+len(extra) {
			reference, own = reference+"\nIt takes the flags of `add`.\n", extra
		}
		if len(own) > 0 {
			reference += "\n" + strings.Join(own, "")
		}
	}
	for path, generated := range map[string]string{"../../docs/settings.md": settings, "../../docs/commands.md": reference} {
		text, err := os.ReadFile(path) //nolint:gosec // named above
		if err != nil {
			t.Fatal(err)
		}
		prose, current, _ := strings.Cut(string(text), marker)
		if *update {
			err = os.WriteFile(path, []byte(prose+marker+generated), 0o600) //nolint:gosec // named above
		} else if current != generated {
			err = fmt.Errorf("%s is out of step with --help; run: make docs", path)
		}
		if err != nil {
			t.Error(err)
		}
	}
}

func usage(f *kong.Flag) string {
	switch {
	case f.Tag.Negatable != "":
		return "--[no-]" + f.Name
	case f.IsBool():
		return "--" + f.Name
	}
	return "--" + f.Name + " " + f.FormatPlaceHolder()
}

func code(text string) string {
	if text == "" {
		return ""
	}
	return "`" + text + "`"
}
