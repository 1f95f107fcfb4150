package problemfile

import (
	"archive/zip"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"dopt/cones"
	"dopt/core"
	"dopt/internal/host/memory"
)

// members are the contents of an .npz file by key; nil leaves a key out.
type members map[string][]byte

func npyFile(header string, data []byte) []byte {
	start := binary.LittleEndian.AppendUint16([]byte("\x93NUMPY\x01\x00"), uint16(len(header)))
	return slices.Concat(start, []byte(header), data)
}

func typed(dtype, fortran, shape string, values any) []byte {
	var order binary.ByteOrder = binary.LittleEndian
	if dtype[0] == '>' {
		order = binary.BigEndian
	}
	data, _ := binary.Append(nil, order, values)
	return npyFile(fmt.Sprintf("{'descr': '%s', 'fortran_order': %s, 'shape': %s, }\n", dtype, fortran, shape), data)
}

func shaped(shape string, values ...float64) []byte { return typed("<f8", "False", shape, values) }

func vector(values ...float64) []byte { return shaped(tuple([]int{len(values)}), values...) }

// edited returns a good problem of 3 rows and 2 columns, with some keys changed.
func edited(changes ...members) members {
	all := members{
		"A": shaped("(3, 2)", 1, 2, 3, 4, 5, 6), "b": vector(1, 0, 1), "c": vector(3, 4),
		"x": vector(5, 6), "cone_l": shaped("()", 3),
	}
	for _, change := range changes {
		maps.Copy(all, change)
	}
	return all
}

var sparseA = members{"A": nil, "A_data": vector(7, 8), "A_indices": vector(2, 0), "A_indptr": vector(0, 1, 2)}

func (m members) zipped(method uint16) []byte {
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	for _, key := range slices.Sorted(maps.Keys(m)) {
		if m[key] != nil {
			member, _ := w.CreateHeader(&zip.FileHeader{Name: key + ".npy", Method: method})
			_, _ = member.Write(m[key])
		}
	}
	_ = w.Close()
	return out.Bytes()
}

const testLimit = 1 << 20

func parse(file []byte) (core.Problem, core.Point, error) {
	a := openArchive(bytes.NewReader(file), int64(len(file)), problemKeys, testLimit)
	p, at := a.problem()
	return p, at, a.err
}

func mustParse(t *testing.T, m members) core.Problem {
	t.Helper()
	p, _, err := parse(m.zipped(zip.Deflate))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func same(t *testing.T, got, want any) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %#v\nwant %#v", got, want)
	}
}

func refused(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("got the error %v, want one with %q", err, words)
	}
}

// NumPy wrote this file, which is never to be written again.
func TestVersion1KeepsItsMeaning(t *testing.T) {
	p, at, err := ReadProblem("testdata/version1.npz")
	if err != nil {
		t.Fatal(err)
	}
	same(t, p.A, &core.Matrix{Layout: core.CSC, Values: []float64{1, 0, 3}, RowIdx: []int32{37, 0, 5}, ColPtr: []int{0, 2, 3}})
	same(t, p.P, &core.Matrix{Layout: core.ColMajor, Values: []float64{4, 2, 1, 3}})
	same(t, [][]float64{p.B[36:], p.C, at.X, at.Y[36:], at.S[36:]}, [][]float64{{36, 37}, {1, -2}, {0.5, 0.25}, {-36, -37}, {72, 74}})
	same(t, p.Cones, []cones.Cone{
		cones.Zero(1), cones.Nonnegative(2), cones.Box([]float64{-1, math.Inf(-1)}, []float64{1, 2}),
		cones.SecondOrder(2), cones.RotatedSecondOrder(3), cones.PSDLower(2), cones.HermitianPSD(2),
		cones.Exponential(), cones.DualExponential(), cones.Power(0.25), cones.DualPower(0.75),
		cones.GeneralizedPower(3, []float64{0.5, 0.5}), cones.GeneralizedPower(5, []float64{0.25, 0.25, 0.5}),
	})
}

func TestTypesAndShapesReadAlike(t *testing.T) {
	want := mustParse(t, edited())
	for name, change := range map[string]members{
		"float32":     {"c": typed("<f4", "False", "(2,)", []float32{3, 4})},
		"big-endian":  {"c": typed(">f8", "False", "(2,)", []float64{3, 4})},
		"int32":       {"c": typed(">i4", "False", "(2,)", []int32{3, 4})},
		"uint64":      {"cone_l": typed("<u8", "False", "(1, 1)", []uint64{3})},
		"bool":        {"b": typed("|b1", "False", "(3,)", []bool{true, false, true})},
		"column":      {"b": typed("<i8", "True", "(3, 1)", []int64{1, 0, 1})},
		"row":         {"b": shaped("(1, 3)", 1, 0, 1)},
		"empty cones": {"cone_z": shaped("()", 0), "cone_q": vector(), "cone_r": vector(0), "cone_bl": vector(), "cone_bu": vector(), "cone_pnd": vector()},
		"version":     {"version": shaped("()", 1)},
	} {
		t.Run(name, func(t *testing.T) { same(t, mustParse(t, edited(change)), want) })
	}
}

func TestValuesSpanSeveralChunks(t *testing.T) {
	values := make([]float32, 1<<16+3)
	for i := range values {
		values[i] = float32(i)
	}
	file := members{"x": typed("<f4", "False", tuple([]int{len(values)}), values)}.zipped(zip.Deflate)
	a := openArchive(bytes.NewReader(file), int64(len(file)), problemKeys, 0)
	same(t, a.list("x")[1<<16-1:], []float64{65535, 65536, 65537, 65538})
}

func TestAProblemMayHaveNoRows(t *testing.T) {
	for _, A := range [][]byte{shaped("(0, 2)"), vector()} {
		p := mustParse(t, edited(members{"A": A, "b": vector(), "cone_l": nil}))
		same(t, []int{len(p.A.Values), len(p.B), len(p.Cones)}, []int{0, 0, 0})
	}
}

func TestEachRowOfAMatrixOfExponentsIsACone(t *testing.T) {
	want := []cones.Cone{cones.GeneralizedPower(3, []float64{0.25, 0.75}), cones.GeneralizedPower(3, []float64{0.5, 0.5})}
	for _, exponents := range [][]byte{
		shaped("(2, 2)", 0.25, 0.75, 0.5, 0.5), typed("<f8", "True", "(2, 2)", []float64{0.25, 0.5, 0.75, 0.5}),
	} {
		p := mustParse(t, edited(sparseA, members{"b": vector(make([]float64, 6)...), "cone_l": nil, "cone_pnd": exponents}))
		same(t, p.Cones, want)
	}
}

var faults = map[string]members{
	"version 2 file":                {"version": shaped("()", 2), "novelty": vector()},
	"versions start at 1":           {"version": shaped("()", 0)},
	`unknown key "cones_q"`:         {"cones_q": vector(3)},
	`unknown key "p"`:               {"p": shaped("(2, 2)", 1, 0, 0, 1)},
	"key A is missing":              {"A": nil},
	"key x is missing":              {"x": nil, "y": vector(1, 2, 3)},
	"key cone_bu is missing":        {"cone_bl": vector(1)},
	"both dense and":                {"A_data": vector()},
	"key P_indices is missing":      {"P_data": vector()},
	"A has the shape (2, 3)":        {"A": shaped("(2, 3)", 1, 2, 3, 4, 5, 6)},
	"A has the shape (6,)":          {"A": vector(1, 2, 3, 4, 5, 6)},
	"x has the shape (2, 2)":        {"x": shaped("(2, 2)", 1, 2, 3, 4)},
	"y has 2 entries":               {"y": vector(1, 2)},
	"P holds Python objects":        {"P": typed("|O", "False", "()", []byte("pickle"))},
	`c has the type "<c16"`:         {"c": typed("<c16", "False", "(2,)", make([]complex128, 2))},
	"(1000000000000,)":              {"b": shaped("(1000000000000,)", 1)},
	"(4294967296, 4294967296)":      {"A": shaped("(4294967296, 4294967296)")},
	"(-1, -2)":                      {"x": shaped("(-1, -2)", 1, 2)},
	"x claims the shape (2,)":       {"x": shaped("(2,)", 1)},
	"b is damaged":                  {"b": npyFile("no line ends here", nil)},
	"c is damaged":                  {"c": npyFile("{'shape': (2,), 'descr': '<f8'}\n", nil)},
	"x is damaged":                  {"x": []byte("\x93NUMPY\x02\x00\xff\xff\xff\xff{}")},
	"cone_l[0] is 2.5":              {"cone_l": vector(2.5)},
	"cone_l has 2 entries":          {"cone_l": vector(1, 2)},
	"cone_q[0] is -3":               {"cone_q": vector(-3)},
	"have 2 rows in all":            {"cone_l": vector(2)},
	"up to cone_ep":                 {"cone_ep": vector(2e9)},
	"cone 0 of cone_s":              {"cone_s": vector(2e9)},
	"cone 0 of cone_p":              {"cone_l": nil, "cone_p": vector(math.NaN())},
	"cone_pnd_counts must be":       {"cone_pnd": vector(0.5, 0.5), "cone_pnd_counts": vector(3)},
	"cone_pnd_rows has 2 entries":   {"cone_pnd": vector(0.5, 0.5), "cone_pnd_rows": vector(1, 1)},
	"not CSR":                       edited(sparseA, members{"A_indptr": vector(0, 1, 1, 2)}),
	"A_indptr must rise from 0":     edited(sparseA, members{"A_indptr": vector(1, 1, 2)}),
	"A_indptr[2] is 3":              edited(sparseA, members{"A_indptr": vector(0, 1, 3)}),
	"A_indices[1] is 3":             edited(sparseA, members{"A_indices": vector(0, 3)}),
	"A_indices[0] is 4.294967296e+": edited(sparseA, members{"A_indices": vector(1<<32, 0)}),
}

func TestFaultsAreNamed(t *testing.T) {
	for words, change := range faults {
		_, _, err := parse(edited(change).zipped(zip.Store))
		refused(t, err, words)
	}
}

func TestAnArchiveIsHeldToItsOwnSize(t *testing.T) {
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	member, _ := w.CreateRaw(&zip.FileHeader{Name: "b.npy", Method: zip.Deflate, CompressedSize64: 2, UncompressedSize64: 1 << 40})
	_, _ = member.Write([]byte{3, 0})
	_ = w.Close()
	_, _, err := parse(out.Bytes())
	refused(t, err, "more than the file can hold")
}

func TestWhatUnpacksBeyondMemoryIsRefused(t *testing.T) {
	zeros := vector(make([]float64, testLimit/4)...)
	_, _, err := parse(edited(members{"c": zeros, "x": zeros}).zipped(zip.Deflate))
	if shortage := (*memory.Shortage)(nil); !errors.As(err, &shortage) {
		t.Errorf("got %v, want a shortage of memory", err)
	}
}

func TestDamageIsRefusedOrHarmless(t *testing.T) {
	for _, method := range []uint16{zip.Store, zip.Deflate} {
		file := edited().zipped(method)
		want, wantAt, _ := parse(file)
		for i := range file {
			if _, _, err := parse(file[:i]); err == nil {
				t.Errorf("the first %d bytes were accepted", i)
			}
			file[i] ^= 1
			if p, at, err := parse(file); err == nil {
				same(t, []any{p, at}, []any{want, wantAt})
			}
			file[i] ^= 1
		}
	}
}

func TestOtherFilesAreToldApart(t *testing.T) {
	folder := t.TempDir()
	path := filepath.Join(folder, "problem.npz")
	for words, content := range map[string][]byte{
		"it is empty":     nil,
		"not an .npz":     []byte("A,b,c\n1,2,3\n"),
		"a single array":  vector(1),
		"truncated":       edited().zipped(zip.Store)[:200],
		`holds "b" twice`: bytes.ReplaceAll(edited().zipped(zip.Store), []byte("c.npy"), []byte("b.npy")),
	} {
		if err := os.WriteFile(path, content, 0o600); err != nil {
			t.Fatal(err)
		}
		_, _, err := ReadProblem(path)
		refused(t, err, words)
	}
	_, _, err := ReadProblem(folder)
	refused(t, err, folder+": it is not a regular file")
}

// consistent fails unless what was accepted is what the core can take.
func consistent(t *testing.T, file []byte) {
	p, at, err := parse(file)
	if err != nil {
		return
	}
	rows := 0
	for _, cone := range p.Cones {
		rows += cone.Dim()
	}
	if rows != len(p.B) || len(at.X) != len(p.C) || p.A.Layout != core.CSC && len(p.A.Values) != rows*len(p.C) {
		t.Fatalf("accepted %+v at %+v", p, at)
	}
}

func FuzzArchive(f *testing.F) {
	f.Add(edited().zipped(zip.Store))
	f.Add(edited(sparseA).zipped(zip.Deflate))
	f.Fuzz(consistent)
}

// FuzzMembers replaces two arrays inside a sound archive, since a checksum
// stops nearly every change that FuzzArchive makes to one.
func FuzzMembers(f *testing.F) {
	bases := []members{edited(), edited(sparseA), edited(members{"cone_l": nil, "cone_pnd": vector(0.5, 0.5)})}
	for i, key := range problemKeys {
		f.Add(uint8(i), uint8(i), vector(1, 2), uint8(slices.Index(problemKeys, "cone_l")), typed("|u1", "False", "()", []byte{0}))
		for _, change := range faults {
			if change[key] != nil {
				f.Add(uint8(0), uint8(i), change[key], uint8(i), change[key])
			}
		}
	}
	f.Fuzz(func(t *testing.T, base, i uint8, first []byte, j uint8, second []byte) {
		key := func(i uint8) string { return problemKeys[int(i)%len(problemKeys)] }
		consistent(t, edited(bases[int(base)%len(bases)], members{key(i): first, key(j): second}).zipped(zip.Store))
	})
}
