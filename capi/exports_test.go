package main

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
)

func TestTheDLLExportsEveryCFunction(t *testing.T) {
	find := func(files, pattern string) (names []string) {
		paths, _ := filepath.Glob(files)
		for _, path := range paths {
			text, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			for _, match := range regexp.MustCompile(pattern).FindAllSubmatch(text, -1) {
				names = append(names, string(match[1]))
			}
		}
		slices.Sort(names)
		return names
	}
	defined := find("*.c", `(?m)^\w[\w *]*[ *](dopt_\w+)\(`)
	exported := find("exports_windows.c", `(?m)^EXPORT\((\w+)\)`)
	if len(defined) == 0 || !slices.Equal(defined, exported) {
		t.Errorf("the C files define\n%v\nbut exports_windows.c lists\n%v", defined, exported)
	}
}
