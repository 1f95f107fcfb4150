package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"dopt/core"
)

const usage = `dopt differentiates the solution of a convex conic program in an .npz file.

Usage:
  dopt check PROBLEM                    check the solution and print its report
  dopt jvp PROBLEM DIRECTION -o OUTPUT  write dx, dy, ds along dA, db, dc, dP
  dopt vjp PROBLEM SEED -o OUTPUT       write gA, gb, gc, gP for the seed dx, dy, ds
  dopt help | version

Options:
  -o, --output FILE   where jvp and vjp write; it is replaced whole or not at all
  --polish            improve the solution by Newton steps first
  --tolerance NUMBER  refuse a solution with a larger residual (default 0.05, or inf)
  --method NAME       auto (default), condensed, cone_variables or sparse
  --wrt LIST          the gradients that vjp computes, such as b,c (default: all)

Write PROBLEM with dopt.save in Python, or with NumPy alone:
  numpy.savez("problem.npz", A=A, b=b, c=c, x=x, y=y, cone_l=3, cone_q=[4, 4])

Exit status: 0 done, 1 failed, 2 wrong usage, 3 done but with a warning.
`

// A request is a parsed command line.
type request struct {
	command string
	inputs  []string
	output  string
	// wrt is nil for every part that the problem has.
	wrt     []string
	options core.Options
}

var operands = map[string][]string{
	"check": {"PROBLEM"},
	"jvp":   {"PROBLEM", "DIRECTION"},
	"vjp":   {"PROBLEM", "SEED"},
}

func parse(args []string) (*request, error) {
	if len(args) == 0 {
		return nil, errors.New("give a command: check, jvp or vjp")
	}
	r := &request{command: args[0]}
	switch r.command {
	case "help", "-h", "--help":
		return &request{command: "help"}, nil
	case "version", "--version":
		return &request{command: "version"}, nil
	}
	names, known := operands[r.command]
	if !known {
		return nil, fmt.Errorf("unknown command %q; start with check, jvp or vjp", r.command)
	}
	// The flag package stops at an operand, but options may follow one.
	flags := r.flags()
	for rest := args[1:]; len(rest) > 0; {
		if err := flags.Parse(rest); errors.Is(err, flag.ErrHelp) {
			return &request{command: "help"}, nil
		} else if err != nil {
			return nil, err
		}
		rest = flags.Args()
		if len(rest) > 0 {
			r.inputs, rest = append(r.inputs, rest[0]), rest[1:]
		}
	}
	switch {
	case len(r.inputs) != len(names):
		return nil, fmt.Errorf("%s takes %s, but got %q", r.command, strings.Join(names, " and "), r.inputs)
	case r.command != "check" && r.output == "":
		return nil, fmt.Errorf("%s needs -o OUTPUT, the file to write", r.command)
	case slices.ContainsFunc(r.inputs, r.overwrites):
		return nil, fmt.Errorf("the output %s is also an input; name another file", r.output)
	}
	return r, nil
}

func (r *request) flags() *flag.FlagSet {
	flags := flag.NewFlagSet(r.command, flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.BoolVar(&r.options.Polish, "polish", false, "")
	flags.Float64Var(&r.options.Tolerance, "tolerance", 0, "")
	flags.Func("method", "", r.setMethod)
	if r.command != "check" {
		flags.StringVar(&r.output, "o", "", "")
		flags.StringVar(&r.output, "output", "", "")
	}
	if r.command == "vjp" {
		flags.Func("wrt", "", r.addParts)
	}
	return flags
}

func (r *request) setMethod(name string) error {
	for method := core.Auto; method <= core.Sparse; method++ {
		if method.String() == name {
			r.options.Method = method
			return nil
		}
	}
	return errors.New("choose auto, condensed, cone_variables or sparse")
}

func (r *request) addParts(list string) error {
	for part := range strings.SplitSeq(list, ",") {
		part = strings.TrimSpace(part)
		if len(part) != 1 || !strings.Contains("AbcP", part) {
			return errors.New("list some of A, b, c and P, with commas between")
		}
		r.wrt = append(r.wrt, part)
	}
	return nil
}

func (r *request) overwrites(input string) bool {
	in, errIn := os.Stat(input)
	out, errOut := os.Stat(r.output)
	return errIn == nil && errOut == nil && os.SameFile(in, out)
}
