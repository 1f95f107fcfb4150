// Command dopt solves, checks and differentiates the problem files of docs/files.md.
package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"dopt/core"
	"dopt/internal/host/memory"
	"dopt/internal/linalg/dense"
	"dopt/internal/problemfile"
)

// version is the header's DOPT_VERSION.
const version = "0.1.0"

// The exit statuses.
const (
	done = iota
	failed
	misused
	warned
)

func main() { os.Exit(run(os.Args[1:], os.Stdout, os.Stderr)) }

func run(args []string, stdout, stderr io.Writer) int {
	leave := func(status int, format string, args ...any) int {
		_, _ = fmt.Fprintf(stderr, "dopt: "+format+"\n", args...) // there is nowhere else to tell
		return status
	}
	r, err := parse(args)
	if err != nil {
		return leave(misused, "%v\nSee 'dopt help'.", err)
	}
	var warnings core.Warnings
	switch r.command {
	case "help":
		_, err = io.WriteString(stdout, usage)
	case "version":
		_, err = fmt.Fprintln(stdout, "dopt", version)
	default:
		warnings, err = r.execute(stdout)
	}
	switch {
	case err != nil:
		return leave(failed, "%v", err)
	case warnings != 0:
		return leave(warned, "warning: %v", warnings)
	}
	return done
}

// execute reads every input before the work starts, so that a slip shows at once.
func (r *request) execute(stdout io.Writer) (core.Warnings, error) {
	p, at, err := problemfile.ReadProblem(r.inputs[0])
	if err != nil {
		return 0, err
	}
	r.options.DataPrecision, err = problemfile.ReadPrecision(r.inputs[0])
	if err != nil {
		return 0, err
	}
	var direction core.Direction
	var seed core.Point
	switch r.command {
	case "jvp":
		direction, err = problemfile.ReadDirection(r.inputs[1], p)
	case "vjp":
		seed, err = problemfile.ReadSeed(r.inputs[1], p)
	}
	if err != nil {
		return 0, err
	}

	dense.Use(dense.System())
	r.options.Borrow = true
	reduction, err := r.reduce(stdout, p, at)
	if err != nil {
		return 0, fmt.Errorf("%s: %w", r.inputs[0], err)
	}
	defer reduction.Close()

	var info core.SolveInfo
	switch r.command {
	case "solve":
		err = r.deliver(stdout, reduction)
	case "check":
		err = check(stdout, reduction)
	case "jvp":
		info, err = r.jvp(reduction, direction)
	case "vjp":
		info, err = r.vjp(reduction, seed, p)
	}
	if err == nil && len(r.inputs) > 1 {
		_, err = fmt.Fprintf(stdout, "estimated relative error %.1e\n", info.Error)
	}
	return reduction.Warnings() | info.Warnings, err
}

// reduce takes the file's solution, unless it has none or the command is solve.
func (r *request) reduce(stdout io.Writer, p core.Problem, at core.Point) (*core.Reduction, error) {
	switch {
	case at.X != nil && r.command != "solve":
		return core.Reduce(p, at, &r.options)
	case r.command == "check":
		return nil, errors.New("the key x is missing, so there is no solution to check; 'dopt solve' finds one")
	}
	if r.verbose {
		r.options.Progress = func(line string) { _, _ = fmt.Fprintln(stdout, line) } // the report will meet the same error
	}
	reduction, err := core.Solve(p, &r.options)
	var certificate *core.Certificate
	switch {
	case !errors.As(err, &certificate):
		return reduction, err
	case r.certificate == "":
		return nil, fmt.Errorf("%w. --certificate FILE writes it", err)
	}
	finishRegardless()
	return nil, errors.Join(err, problemfile.WriteCertificate(r.certificate, certificate))
}

// deliver prints the report on a solution, and writes it if there is an output.
func (r *request) deliver(stdout io.Writer, reduction *core.Reduction) error {
	if err := check(stdout, reduction); err != nil || r.output == "" {
		return err
	}
	at := newPoint(reduction.Sizes())
	if _, err := reduction.Solution(at); err != nil {
		return err
	}
	finishRegardless()
	return problemfile.WriteSolution(r.output, r.inputs[0], at)
}

func newPoint(sizes core.Sizes) core.Point {
	return core.Point{X: make([]float64, sizes.N), Y: make([]float64, sizes.M), S: make([]float64, sizes.M)}
}

func check(stdout io.Writer, reduction *core.Reduction) error {
	report, err := reduction.Report()
	if err != nil {
		return err
	}
	value, err := reduction.Solution(core.Point{})
	if err != nil {
		return err
	}
	report.Warnings = 0 // they go to standard error
	sizes := reduction.Sizes()
	_, err = fmt.Fprintf(stdout, "%-14s m = %d, n = %d\n%-14s %.12g\n%v", "size", sizes.M, sizes.N, "value", value, report)
	if err == nil && report.Solved {
		_, err = fmt.Fprintf(stdout, "%-14s %d\n", "iterations", report.Iterations)
	}
	return err
}

func (r *request) jvp(reduction *core.Reduction, direction core.Direction) (core.SolveInfo, error) {
	change := newPoint(reduction.Sizes())
	info, err := reduction.JVP(change, direction, nil)
	if err != nil {
		return info, fmt.Errorf("%s: %w", r.inputs[1], err)
	}
	finishRegardless()
	return info, problemfile.WriteChange(r.output, change)
}

func (r *request) vjp(reduction *core.Reduction, seed core.Point, p core.Problem) (info core.SolveInfo, err error) {
	part := func(name string, length int) []float64 {
		byDefault := r.wrt == nil && (name != "P" || p.P != nil)
		if err != nil || !byDefault && !slices.Contains(r.wrt, name) {
			return nil
		}
		err = memory.Check("the gradient in "+name, 8*float64(length), 0)
		if err != nil {
			return nil
		}
		return make([]float64, length)
	}
	sizes := reduction.Sizes()
	gradient := core.Gradient{A: part("A", sizes.A), B: part("b", sizes.M), C: part("c", sizes.N), P: part("P", sizes.P)}
	if err != nil {
		return info, fmt.Errorf("%w; leave it out with --wrt", err)
	}
	info, err = reduction.VJP(gradient, seed, nil)
	if err != nil {
		return info, fmt.Errorf("%s: %w", r.inputs[1], err)
	}
	finishRegardless()
	return info, problemfile.WriteGradient(r.output, gradient, p)
}

// finishRegardless lets the last step, the write, end before an interrupt does,
// which would leave its temporary file behind.
func finishRegardless() { signal.Ignore(os.Interrupt, syscall.SIGTERM) }
