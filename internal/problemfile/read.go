// Package problemfile reads and writes the .npz files of docs/files.md.
//
// A file is not trusted: every size that it claims is held against the file's
// own length, the other arrays and the available memory before it is allocated.
package problemfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"dopt/core"
)

// version is the newest layout. A file that names none has the first.
const version = 1

var (
	problemKeys   = slices.Concat(dataKeys(""), coneKeys, pointKeys(""))
	directionKeys = dataKeys("d")
	seedKeys      = pointKeys("d")
)

func dataKeys(prefix string) []string {
	return slices.Concat(matrixKeys(prefix+"A"), []string{prefix + "b", prefix + "c"}, matrixKeys(prefix+"P"))
}

func pointKeys(prefix string) []string { return []string{prefix + "x", prefix + "y", prefix + "s"} }

// ReadProblem reads a problem and its solution. Y and S may be nil, or all three.
func ReadProblem(path string) (p core.Problem, at core.Point, err error) {
	err = read(path, problemKeys, func(a *archive) { p, at = a.problem() })
	return p, at, err
}

// ReadPrecision returns the relative rounding of a problem's data, as core.Options has it.
func ReadPrecision(path string) (precision float64, err error) {
	const single = 0x1p-24
	err = read(path, problemKeys, func(a *archive) {
		for _, key := range []string{"A", "A_data", "b", "c", "P", "P_data"} {
			if v := a.open(key); v != nil && strings.HasSuffix(v.dtype, "f4") {
				precision = single
			}
		}
	})
	return precision, err
}

// ReadDirection reads a change of p's data. What the file leaves out is nil.
func ReadDirection(path string, p core.Problem) (d core.Direction, err error) {
	err = read(path, directionKeys, func(a *archive) {
		a.requireAny(directionKeys, "dA, db, dc or dP")
		d = a.data("d", len(p.B), len(p.C))
	})
	return d, err
}

// ReadSeed reads a seed for p's solution. What the file leaves out is nil.
func ReadSeed(path string, p core.Problem) (seed core.Point, err error) {
	err = read(path, seedKeys, func(a *archive) {
		a.requireAny(seedKeys, "dx, dy or ds")
		seed = a.point("d", len(p.B), len(p.C))
	})
	return seed, err
}

func read(path string, known []string, parse func(*archive)) error {
	// Opening a pipe could wait for ever, and an archive is read from its end.
	info, err := os.Stat(path)
	if err != nil {
		return about(path, err)
	}
	if !info.Mode().IsRegular() {
		return about(path, errIrregular)
	}
	file, err := os.Open(path)
	if err != nil {
		return about(path, err)
	}
	defer func() { _ = file.Close() }() // it was only read
	a := openArchive(file, info.Size(), known, 0)
	parse(a)
	return about(path, a.err)
}

var errIrregular = errors.New("it is not a regular file")

// about puts path before an error, in place of the system call and its argument.
func about(path string, err error) error {
	if err == nil {
		return nil
	}
	if inner := (*fs.PathError)(nil); errors.As(err, &inner) {
		err = inner.Err
	}
	return fmt.Errorf("%s: %w", path, err)
}

func (a *archive) requireAny(keys []string, names string) {
	if !slices.ContainsFunc(keys, a.has) {
		a.failf("it must hold at least one of %s", names)
	}
}

func (a *archive) problem() (core.Problem, core.Point) {
	if !slices.ContainsFunc(matrixKeys("A"), a.has) {
		a.require("A")
	}
	a.require("b", "c")
	if a.has("y") || a.has("s") {
		a.require("x")
	}
	m, n := a.length("b"), a.length("c")
	at, list := a.point("", m, n), a.cones(m)
	d := a.data("", m, n)
	return core.Problem{A: d.A, B: d.B, C: d.C, P: d.P, Cones: list}, at
}

func (a *archive) data(prefix string, m, n int) core.Direction {
	return core.Direction{
		A: a.matrix(prefix+"A", m, n),
		B: a.vector(prefix+"b", m, "like b"),
		C: a.vector(prefix+"c", n, "like c"),
		P: a.matrix(prefix+"P", n, n),
	}
}

func (a *archive) point(prefix string, m, n int) core.Point {
	return core.Point{
		X: a.vector(prefix+"x", n, "like c"),
		Y: a.vector(prefix+"y", m, "like b"),
		S: a.vector(prefix+"s", m, "like b"),
	}
}
