package problemfile

import (
	"archive/zip"
	"bufio"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"dopt/core"
)

// WriteSolution writes the problem file at source again, with this solution in the place of any other.
func WriteSolution(path, source string, at core.Point) error {
	var failure error
	err := read(source, problemKeys, func(a *archive) {
		if a.err != nil {
			return
		}
		failure = replace(path, func(w *writer) {
			for _, key := range slices.Sorted(maps.Keys(a.members)) {
				if w.err == nil && !slices.Contains(pointKeys(""), key) {
					w.err = w.zip.Copy(a.members[key])
				}
			}
			w.vector("x", at.X)
			w.vector("y", at.Y)
			w.vector("s", at.S)
		})
	})
	return errors.Join(err, failure)
}

// WriteCertificate writes the ray of a certificate as x or y.
func WriteCertificate(path string, c *core.Certificate) error {
	return replace(path, func(w *writer) {
		w.vector("x", c.X)
		w.vector("y", c.Y)
	})
}

// WriteChange writes the result of a JVP as dx, dy and ds.
func WriteChange(path string, d core.Point) error {
	return replace(path, func(w *writer) {
		w.vector("dx", d.X)
		w.vector("dy", d.Y)
		w.vector("ds", d.S)
	})
}

// WriteGradient writes the parts of g that are not nil as gA, gb, gc and gP,
// each stored like its part of p.
func WriteGradient(path string, g core.Gradient, p core.Problem) error {
	return replace(path, func(w *writer) {
		w.matrix("gA", g.A, p.A, len(p.B), len(p.C))
		w.vector("gb", g.B)
		w.vector("gc", g.C)
		w.matrix("gP", g.P, p.P, len(p.C), len(p.C))
	})
}

// replace writes a new file beside path and renames it, so that path holds
// either what it did or the whole result.
func replace(path string, fill func(*writer)) error {
	target := path
	if linked, err := filepath.EvalSymlinks(path); err == nil {
		target = linked
	}
	old, err := os.Stat(target)
	if err == nil && !old.Mode().IsRegular() {
		return about(path, errIrregular)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return about(path, err)
	}
	temporary := filepath.Join(filepath.Dir(target), ".dopt-"+rand.Text())
	file, err := os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return about(path, err)
	}
	if old != nil {
		_ = file.Chmod(old.Mode()) // some file systems have no modes
	}
	buffered := bufio.NewWriterSize(file, 1<<20)
	w := &writer{zip: zip.NewWriter(buffered)}
	fill(w)
	err = errors.Join(w.err, w.zip.Close(), buffered.Flush(), file.Sync(), file.Close())
	if err == nil {
		err = os.Rename(temporary, target)
	}
	if err != nil {
		_ = os.Remove(temporary) // the first error is the one to tell
	}
	return about(path, err)
}

// A writer keeps its first error.
type writer struct {
	zip *zip.Writer
	err error
}

func (w *writer) vector(key string, values []float64) {
	if values != nil {
		writeArray(w, key, "<f8", false, values, len(values))
	}
}

func (w *writer) matrix(name string, values []float64, like *core.Matrix, rows, columns int) {
	switch keys := matrixKeys(name); {
	case values == nil:
	case like == nil || like.Layout != core.CSC:
		writeArray(w, name, "<f8", like != nil && like.Layout == core.ColMajor, values, rows, columns)
	default:
		starts := make([]int64, len(like.ColPtr))
		for j, start := range like.ColPtr {
			starts[j] = int64(start)
		}
		w.vector(keys[1], values)
		writeArray(w, keys[2], "<i4", false, like.RowIdx, len(like.RowIdx))
		writeArray(w, keys[3], "<i8", false, starts, len(starts))
	}
}

// writeArray adds a member in version 1 of the .npy format.
func writeArray[T number](w *writer, key, dtype string, fortran bool, values []T, shape ...int) {
	if w.err != nil {
		return
	}
	order := "False"
	if fortran {
		order = "True"
	}
	// With its ten bytes of preamble, a header ends at a multiple of 64 bytes.
	header := fmt.Sprintf("{'descr': '%s', 'fortran_order': %s, 'shape': %s, }", dtype, order, tuple(shape))
	header += strings.Repeat(" ", 63-(10+len(header))%64) + "\n"
	preamble := binary.LittleEndian.AppendUint16(append([]byte(magic), 1, 0), uint16(len(header)))

	var member io.Writer
	member, w.err = w.zip.CreateHeader(&zip.FileHeader{Name: key + ".npy", Method: zip.Store})
	if w.err == nil {
		_, w.err = member.Write(append(preamble, header...))
	}
	for chunk := range slices.Chunk(values, 1<<16) {
		if w.err == nil {
			w.err = binary.Write(member, binary.LittleEndian, chunk)
		}
	}
}
