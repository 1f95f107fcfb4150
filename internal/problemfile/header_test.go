package problemfile

import (
	"archive/zip"
	"encoding/binary"
	"slices"
	"testing"
)

// withHeader returns the matrix A of the good problem, in a version of the format.
func withHeader(major byte, text string) members {
	values, _ := binary.Append(nil, binary.LittleEndian, []float64{1, 2, 3, 4, 5, 6})
	if major == 1 {
		return edited(members{"A": npyFile(text, values)})
	}
	start := binary.LittleEndian.AppendUint32(append([]byte(magic), major, 0), uint32(len(text)))
	return edited(members{"A": slices.Concat(start, []byte(text), values)})
}

func TestEverySpellingOfAHeaderReadsAlike(t *testing.T) {
	want := mustParse(t, edited())
	for _, text := range []string{
		"{'descr': '<f8', 'fortran_order': False, 'shape': (3, 2), }    \n",
		"{'descr': '<f8', 'fortran_order': False, 'shape': (3, 2)}\n",
		"{'shape': (3, 2), 'fortran_order': False, 'descr': '<f8'}\n",
		`{"descr":"<f8","shape":(3,2,),"fortran_order":False}`,
		"{ 'descr' : '=f8' ,\n 'fortran_order' : False , 'shape' : ( 3L , 2L ) }\n",
	} {
		for major := range byte(3) {
			same(t, mustParse(t, withHeader(major+1, text)), want)
		}
	}
}

func TestMalformedHeadersAreRefused(t *testing.T) {
	for _, text := range []string{
		"{'descr': '<f8', 'shape': (3, 2)}",
		"{'descr': '<f8', 'fortran_order': 'no', 'shape': (3, 2)}",
		"{'descr': '<f8', 'fortran_order': False, 'shape': 6}",
		"{'descr': '<f8', 'fortran_order': False, 'shape': (3,, 2)}",
		"{'descr': '<f8' 'fortran_order': False, 'shape': (3, 2)}",
		"{'descr': '<f8', 'fortran_order': False, 'shape': (3, 2), 'strides': (8, 24)}",
		"{'descr': '<f8', 'fortran_order': False, 'shape': (3, 2)",
	} {
		_, _, err := parse(withHeader(1, text).zipped(zip.Store))
		refused(t, err, "A is damaged")
	}
	_, _, err := parse(withHeader(4, "{'descr': '<f8', 'fortran_order': False, 'shape': (3, 2)}").zipped(zip.Store))
	refused(t, err, "A is damaged")
	_, _, err = parse(withHeader(3, "{'descr': [('é', '<f8')], 'fortran_order': False, 'shape': (3, 2)}").zipped(zip.Store))
	refused(t, err, "must hold integers")
}
