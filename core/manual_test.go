package core_test

import (
	"os"
	"strings"
	"testing"
)

func TestTheManualShowsTheExample(t *testing.T) {
	manual, _ := os.ReadFile("../docs/go.md")
	source, _ := os.ReadFile("example_test.go")
	_, rest, _ := strings.Cut(string(manual), "```go\n")
	code, _, found := strings.Cut(rest, "```")
	if !found || !strings.Contains(strings.ReplaceAll(string(source), "\n\t", "\n"), code) {
		t.Error("the code in docs/go.md is not that of Example")
	}
}
