package main

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sbinet/npyio/npz"
	"gonum.org/v1/gonum/floats"
)

const (
	fixtures = "../../tests/fixtures/"
	problem  = fixtures + "qp_dense/problem.npz"
	seed     = fixtures + "qp_dense/seed.npz"
)

// expect runs a command line, which must end with the status and print the words:
// on standard output if it is done, or else on standard error.
func expect(t *testing.T, status int, words string, args ...string) {
	t.Helper()
	var stdout, stderr strings.Builder
	got := run(args, &stdout, &stderr)
	printed := stderr.String()
	if status == done && printed == "" {
		printed = stdout.String()
	}
	if got != status || !strings.Contains(printed, words) {
		t.Fatalf("%v: got status %d and %q, want %d and %q", args, got, printed, status, words)
	}
}

// arrays reads the float64 arrays of a file, and not by the code under test.
func arrays(t *testing.T, path string) map[string][]float64 {
	t.Helper()
	file, err := npz.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = file.Close() }()
	all := map[string][]float64{}
	for _, key := range file.Keys() {
		var values []float64
		if file.Read(key, &values) == nil {
			all[key] = values
		}
	}
	return all
}

func TestFixturesAreReproducedByEveryMethod(t *testing.T) {
	problems, _ := filepath.Glob(fixtures + "*/problem.npz")
	if len(problems) == 0 {
		t.Fatal("no fixtures were found")
	}
	output := filepath.Join(t.TempDir(), "out.npz")
	for _, path := range problems {
		folder := filepath.Dir(path)
		for _, option := range []string{"--polish", "--method=auto", "--method=condensed", "--method=cone_variables", "--method=sparse"} {
			t.Run(filepath.Base(folder)+option, func(t *testing.T) {
				for command, input := range map[string]string{"jvp": "direction.npz", "vjp": "seed.npz"} {
					expect(t, done, "", command, path, option, filepath.Join(folder, input), "-o", output)
					got, want := arrays(t, output), arrays(t, filepath.Join(folder, command+".npz"))
					if len(got) != len(want) || len(want) < 3 {
						t.Errorf("%s wrote %d arrays, want %d", command, len(got), len(want))
					}
					for key := range want {
						if !floats.EqualApprox(got[key], want[key], 1e-9) {
							t.Errorf("%s is %v, want %v", key, got[key], want[key])
						}
					}
				}
			})
		}
	}
}

func TestCheckPrintsTheReport(t *testing.T) {
	expect(t, done, "m = 7, n = 6", "check", problem)
	expect(t, done, "4 pinned, 0 curved, 3 free", "check", problem)
	expect(t, done, "x unique       no", "check", fixtures+"singular_dense/problem.npz")
}

func TestWrtChoosesTheGradients(t *testing.T) {
	output := filepath.Join(t.TempDir(), "out.npz")
	expect(t, done, "", "vjp", "--wrt", "c, b", "--output", output, problem, seed)
	if got := arrays(t, output); len(got) != 2 || len(got["gb.npy"]) != 7 || len(got["gc.npy"]) != 6 {
		t.Errorf("got %v, want gb and gc", got)
	}
}

func write(t *testing.T, contents map[string]any) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file.npz")
	if err := npz.Write(path, contents); err != nil {
		t.Fatal(err)
	}
	return path
}

// halfLine writes the problem to minimize ½x² + cx subject to x ≥ 0.
func halfLine(t *testing.T, c, x float64) string {
	return write(t, map[string]any{"A": -1.0, "b": 0.0, "c": c, "P": 1.0, "cone_l": int32(1), "x": x, "y": 0.0})
}

func TestAWarningComesWithTheResult(t *testing.T) {
	output := filepath.Join(t.TempDir(), "out.npz")
	direction := write(t, map[string]any{"dc": 1.0})
	expect(t, warned, "kink", "jvp", halfLine(t, 0, 0), direction, "-o", output)
	rough := halfLine(t, -1, 1.01)
	expect(t, warned, "polish", "check", rough)
	expect(t, warned, "polish", "jvp", rough, direction, "-o", output)
	if dx := arrays(t, output)["dx.npy"]; !floats.EqualApprox(dx, []float64{-1}, 1e-9) {
		t.Errorf("dx is %v, want -1", dx)
	}
	expect(t, done, "", "check", rough, "--polish")
	expect(t, warned, "polish", "check", halfLine(t, -1, 9), "--tolerance", "inf")
}

func TestAFailureLeavesTheOutputAlone(t *testing.T) {
	output := write(t, map[string]any{"earlier": 1.0})
	direction := write(t, map[string]any{"dc": 1.0})
	expect(t, failed, "residual", "jvp", halfLine(t, -1, 9), direction, "-o", output)
	expect(t, failed, "dc has 1 entries, but must have 6", "jvp", problem, direction, "-o", output)
	expect(t, failed, `unknown key "ds"`, "jvp", problem, seed, "-o", output)
	expect(t, failed, "at least one of dx", "vjp", problem, write(t, nil), "-o", output)
	expect(t, failed, "absent.npz: no such file", "vjp", "absent.npz", seed, "-o", output)
	expect(t, failed, "out.npz: no such file", "vjp", problem, seed, "-o", filepath.Join(t.TempDir(), "absent", "out.npz"))
	expect(t, misused, "also an input", "vjp", problem, output, "-o", output)
	if !slices.Equal(arrays(t, output)["earlier"], []float64{1}) {
		t.Error("the output was changed")
	}
}

// interval writes the problem to minimize cx subject to low ≤ x ≤ high, without a solution.
func interval[T float32 | float64](t *testing.T, c, low, high T) string {
	return write(t, map[string]any{"A": []T{-1, 1}, "b": []T{-low, high}, "c": c, "cone_l": int32(2)})
}

func TestSolveWritesAProblemFileWithTheSolution(t *testing.T) {
	folder := t.TempDir()
	solved, output := filepath.Join(folder, "solved.npz"), filepath.Join(folder, "out.npz")
	problems, _ := filepath.Glob(fixtures + "*p_*/problem.npz")
	for _, path := range problems {
		expect(t, done, "iterations", "solve", path, "-o", solved)
		expect(t, done, "estimated relative error", "jvp", solved, filepath.Join(filepath.Dir(path), "direction.npz"), "-o", output)
		got, want := arrays(t, output)["dx.npy"], arrays(t, filepath.Join(filepath.Dir(path), "jvp.npz"))["dx.npy"]
		if !floats.EqualApprox(got, want, 1e-9) {
			t.Errorf("%s: dx is %v, want %v", path, got, want)
		}
	}
	unsolved := interval(t, 3.0, 1, 2)
	expect(t, failed, "no solution to check", "check", unsolved)
	expect(t, done, "value          3\n", "solve", unsolved)
	expect(t, done, "", "vjp", unsolved, write(t, map[string]any{"dx": 1.0}), "-o", output)
	if gb := arrays(t, output)["gb.npy"]; !floats.EqualApprox(gb, []float64{-1, 0}, 1e-9) {
		t.Errorf("gb is %v, want (-1, 0)", gb)
	}
	expect(t, done, "", "solve", interval(t, 4.0, 0, math.Inf(1)), "--smoothing", "0.5", "-o", solved)
	if x := arrays(t, solved)["x.npy"]; !floats.EqualApprox(x, []float64{0.5 / 4}, 1e-9) {
		t.Errorf("the central point is %v, want μ/c", x)
	}
}

func TestSolveGivesCertificatesAndKeepsToItsLimits(t *testing.T) {
	proof := filepath.Join(t.TempDir(), "proof.npz")
	expect(t, failed, "--certificate", "solve", interval(t, 1.0, 2, 1))
	expect(t, failed, "infeasible", "solve", interval(t, 1.0, 2, 1), "--certificate", proof)
	if got := arrays(t, proof); len(got) != 1 || !floats.EqualApprox(got["y.npy"], []float64{1, 1}, 1e-8) {
		t.Errorf("the certificate is %v, want y = (1, 1)", got)
	}
	expect(t, failed, "unbounded", "solve", interval(t, -1.0, 2, math.Inf(1)), "--certificate", proof)
	if got := arrays(t, proof); len(got) != 1 || !floats.EqualApprox(got["x.npy"], []float64{1}, 1e-8) {
		t.Errorf("the certificate is %v, want x = 1", got)
	}
	sdp := fixtures + "sdp_dense/problem.npz"
	expect(t, warned, "rough", "solve", sdp, "--max-iterations", "1")
	expect(t, warned, "rough", "solve", sdp, "--time-limit", "1e-9")
	var quiet, verbose strings.Builder
	run([]string{"solve", sdp}, &quiet, &quiet)
	run([]string{"solve", sdp, "--verbose"}, &verbose, &verbose)
	if verbose.Len() <= quiet.Len() || !strings.HasSuffix(verbose.String(), quiet.String()) {
		t.Errorf("--verbose printed %q", verbose.String())
	}
}

func TestSinglePrecisionDataMayMissFeasibilityByTheirRounding(t *testing.T) {
	above := math.Nextafter32(1, 2)
	expect(t, done, "value", "solve", interval(t, 1, above, 1))
	expect(t, failed, "infeasible", "solve", interval(t, 1, 1.001, float32(1)))
}

func TestWrongUsageIsExplained(t *testing.T) {
	expect(t, misused, "give a command")
	expect(t, misused, `unknown command "minimize"`, "minimize", problem)
	expect(t, misused, "positive number", "solve", problem, "--time-limit", "0")
	expect(t, misused, "1 or more", "solve", problem, "--max-iterations", "2.5")
	expect(t, misused, "also an input", "solve", problem, "--certificate", problem)
	expect(t, misused, "PROBLEM and SEED", "vjp", problem)
	expect(t, misused, "needs -o", "vjp", problem, seed)
	expect(t, misused, "-polsh", "check", problem, "--polsh")
	expect(t, misused, "choose auto", "check", problem, "--method", "dense")
	expect(t, misused, "A, b, c and P", "vjp", problem, seed, "--wrt", "bc")
	expect(t, done, "Usage:", "--help")
	expect(t, done, "Usage:", "jvp", "-h")
}

func TestTheVersionIsTheHeaders(t *testing.T) {
	header, err := os.ReadFile("../../include/dopt.h")
	if err != nil {
		t.Fatal(err)
	}
	_, rest, _ := strings.Cut(string(header), `#define DOPT_VERSION "`)
	number, _, _ := strings.Cut(rest, `"`)
	expect(t, done, "dopt "+number+"\n", "version")
}
