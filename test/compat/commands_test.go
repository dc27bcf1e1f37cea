//go:build compat

package compat

import (
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestCommandsAndFlags(t *testing.T) {
	t.Parallel()
	released, today := trees(t)
	before, after := surface{}, surface{}
	var walk func(path []string, releasedParent, todayParent string)
	walk = func(path []string, releasedParent, todayParent string) {
		releasedHelp := describeCommand(before, released, path, releasedParent)
		if releasedHelp == "" {
			return
		}
		todayHelp := describeCommand(after, today, path, todayParent)
		// Completion offers "word<tab>description" for each subcommand.
		offers := run(t, "", released.binary, slices.Concat([]string{"__complete"}, path, []string{""})...)
		for offer := range strings.Lines(offers) {
			if word, _, ok := strings.Cut(offer, "\t"); ok && word != "help" && !strings.HasPrefix(word, "-") {
				walk(append(slices.Clone(path), word), releasedHelp, todayHelp)
			}
		}
	}
	walk(nil, "", "")
	compare(t, before, after, "keyturn blob devices free", "keyturn serve --listen", "keyturn seal -o")
}

// describeCommand adds a command and its flags to s, and returns its help. If
// there is no such command, it adds nothing and returns "".
func describeCommand(s surface, tree tree, path []string, parentHelp string) string {
	help, err := output("", tree.binary, append(slices.Clone(path), "--help")...)
	// An unknown subcommand gets its parent's help.
	if err != nil || help == parentHelp {
		return ""
	}
	command := strings.Join(append([]string{"keyturn"}, path...), " ")
	s[command] = "command"
	maps.Copy(s, flagsInHelp(command, help))
	return help
}

var (
	flagLine    = regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--[\w-]+)((?: \S+)*|\[=\S+\])  +(.*)$`)
	flagDefault = regexp.MustCompile(`\(default (.+)\)$`)
)

// flagsInHelp reads the flags that pflag lists. A default in prose, such as
// "(default: your own)", is wording and is left out.
func flagsInHelp(command, help string) surface {
	s := surface{}
	for _, match := range flagLine.FindAllStringSubmatch(help, -1) {
		shorthand, name, value, usage := match[1], match[2], match[3], match[4]
		description := "takes a value"
		if value == "" || strings.Contains(value, "[=") {
			description = "needs no value"
		}
		if match := flagDefault.FindStringSubmatch(usage); match != nil {
			description += ", default " + canonicalDefault(match[1])
		}
		s[command+" "+name] = description
		if shorthand != "" {
			s[command+" "+shorthand] = "short for " + name
		}
	}
	return s
}

// canonicalDefault spells a value in one way, whatever the flag's Go type is.
func canonicalDefault(value string) string {
	value = strings.Trim(value, `"`)
	if days, ok := strings.CutSuffix(value, "d"); ok {
		if n, err := strconv.Atoi(days); err == nil {
			value = strconv.Itoa(24*n) + "h"
		}
	}
	if duration, err := time.ParseDuration(value); err == nil {
		return duration.String()
	}
	return value
}

func TestFlagsInHelp(t *testing.T) {
	released := flagsInHelp("x", `Examples:
  x --example 1 \
    --continued 2  # not a flag

Flags:
      --force         replace files
      --gone          do more
      --json          print JSON
  -o, --output FILE   write to FILE (default: standard output)
      --port N        listen on N (default 80)
      --refresh D     look every D (default 1m0s)
      --ttl D         expire after D (default "2d")
`)
	today := flagsInHelp("x", `Flags:
  -f, --force          overwrite files
      --json STYLE     print JSON
      --new            do less
      --output PATH    write to PATH (default: the terminal)
      --port N         listen on N (default 81)

Global Flags:
      --refresh TIME   look every TIME (default "60s")
      --ttl D          expire after D (default 48h0m0s)
`)
	wantLines(t, breaks(released, today),
		"x --gone: removed",
		`x --json: changed from "needs no value" to "takes a value"`,
		`x --port: changed from "takes a value, default 80" to "takes a value, default 81"`,
		"x -o: removed")
}
