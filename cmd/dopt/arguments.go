package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"dopt/core"
)

const usage = `dopt solves the convex conic program in an .npz file, and differentiates its solution.

Usage:
  dopt solve PROBLEM [-o OUTPUT]        solve it, print a report, and write it with x, y, s
  dopt check PROBLEM                    check the file's own solution and print its report
  dopt jvp PROBLEM DIRECTION -o OUTPUT  write dx, dy, ds along dA, db, dc, dP
  dopt vjp PROBLEM SEED -o OUTPUT       write gA, gb, gc, gP for the seed dx, dy, ds
  dopt help | version

jvp and vjp use the file's solution, and solve first if it has none.

Options:
  -o, --output FILE     where to write; it is replaced whole or not at all
  --polish              improve the file's solution by Newton steps first
  --tolerance NUMBER    refuse a solution with a larger residual (default 0.05, or inf)
  --method NAME         auto (default), condensed, cone_variables or sparse
  --smoothing MU        take the point on the central path at MU for the solution
  --wrt LIST            the gradients that vjp computes, such as b,c (default: all)
  --max-iterations N    stop the solver after so many, with the point that it has
  --time-limit SECONDS  stop it after so long, likewise
  --verbose             print the solver's progress
  --certificate FILE    where to write the proof, if the problem is infeasible or unbounded

Write PROBLEM with dopt.save in Python, or with NumPy alone:
  numpy.savez("problem.npz", A=A, b=b, c=c, cone_l=3, cone_q=[4, 4])

Exit status: 0 done, 1 failed or no solution, 2 wrong usage, 3 done but with a warning.
`

// A request is a parsed command line.
type request struct {
	command             string
	inputs              []string
	output, certificate string
	verbose             bool
	// wrt is nil for every part that the problem has.
	wrt     []string
	options core.Options
}

var operands = map[string][]string{
	"solve": {"PROBLEM"},
	"check": {"PROBLEM"},
	"jvp":   {"PROBLEM", "DIRECTION"},
	"vjp":   {"PROBLEM", "SEED"},
}

func parse(args []string) (*request, error) {
	if len(args) == 0 {
		return nil, errors.New("give a command: solve, check, jvp or vjp")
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
		return nil, fmt.Errorf("unknown command %q; start with solve, check, jvp or vjp", r.command)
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
	case len(names) > 1 && r.output == "":
		return nil, fmt.Errorf("%s needs -o OUTPUT, the file to write", r.command)
	}
	for _, output := range []string{r.output, r.certificate} {
		if slices.ContainsFunc(r.inputs, func(input string) bool { return sameFile(input, output) }) {
			return nil, fmt.Errorf("the output %s is also an input; name another file", output)
		}
	}
	return r, nil
}

func (r *request) flags() *flag.FlagSet {
	flags := flag.NewFlagSet(r.command, flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.BoolVar(&r.options.Polish, "polish", false, "")
	flags.Float64Var(&r.options.Tolerance, "tolerance", 0, "")
	flags.Func("method", "", r.setMethod)
	flags.Func("smoothing", "", positive(func(mu float64) { r.options.Smoothing = mu }))
	if r.command != "check" {
		flags.Func("max-iterations", "", r.setIterations)
		flags.Func("time-limit", "", positive(r.setTimeLimit))
		flags.BoolVar(&r.verbose, "verbose", false, "")
		flags.StringVar(&r.certificate, "certificate", "", "")
		flags.StringVar(&r.output, "o", "", "")
		flags.StringVar(&r.output, "output", "", "")
	}
	if r.command == "vjp" {
		flags.Func("wrt", "", r.addParts)
	}
	return flags
}

// positive reads the value of an option that must be a positive number.
func positive(set func(float64)) func(string) error {
	return func(text string) error {
		value, err := strconv.ParseFloat(text, 64)
		if err != nil || !(value > 0) {
			return errors.New("give a positive number, such as 0.5")
		}
		set(value)
		return nil
	}
}

func (r *request) setTimeLimit(seconds float64) {
	const year = 365 * 24 * time.Hour // a longer limit might not fit a Duration
	r.options.TimeLimit = time.Duration(math.Ceil(1e9 * min(seconds, year.Seconds())))
}

func (r *request) setIterations(text string) (err error) {
	r.options.MaxIterations, err = strconv.Atoi(text)
	if err != nil || r.options.MaxIterations < 1 {
		return errors.New("give a whole number that is 1 or more")
	}
	return nil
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

func sameFile(input, output string) bool {
	in, errIn := os.Stat(input)
	out, errOut := os.Stat(output)
	return errIn == nil && errOut == nil && os.SameFile(in, out)
}
