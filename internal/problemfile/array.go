package problemfile

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
)

// An array is a member whose header has been read and held against its length.
type array struct {
	header
	key    string
	size   int
	rest   *bufio.Reader
	decode func(dst []float64, r io.Reader, order binary.ByteOrder) error
}

// decoders has the real types, by NumPy's code for them.
var decoders = map[string]func([]float64, io.Reader, binary.ByteOrder) error{
	"f8": decode[float64], "f4": decode[float32],
	"i8": decode[int64], "i4": decode[int32], "i2": decode[int16], "i1": decode[int8],
	"u8": decode[uint64], "u4": decode[uint32], "u2": decode[uint16], "u1": decode[uint8], "b1": decode[uint8],
}

type number interface {
	float64 | float32 | int64 | int32 | int16 | int8 | uint64 | uint32 | uint16 | uint8
}

// decode fills dst a chunk at a time, so that converting takes no second copy.
func decode[T number](dst []float64, r io.Reader, order binary.ByteOrder) error {
	const chunkSize = 1 << 16
	buffer := make([]T, min(len(dst), chunkSize))
	for part := range slices.Chunk(dst, chunkSize) {
		chunk := buffer[:len(part)]
		if err := binary.Read(r, order, chunk); err != nil {
			return err
		}
		for i, v := range chunk {
			part[i] = float64(v)
		}
	}
	return nil
}

// open reads the header of a member. It returns nil if there is no such key.
func (a *archive) open(key string) *array {
	if a.err != nil || !a.has(key) {
		return nil
	}
	member := a.members[key]
	stream, err := member.Open()
	if err != nil || member.Flags&1 != 0 {
		a.failf("%s is damaged, encrypted or compressed in a way that NumPy does not use; save the file again", key)
		return nil
	}
	rest := bufio.NewReader(stream)
	header, isWellFormed := readHeader(rest)
	if !isWellFormed {
		a.failf("%s is damaged, or is no NumPy array; save the file again", key)
		return nil
	}
	code := strings.TrimLeft(header.dtype, "<>|=")
	v := &array{header: header, key: key, rest: rest, decode: decoders[code]}
	if code == "O" {
		a.failf("%s holds Python objects; leave out what is None, and give a sparse matrix as its CSC arrays, or use dopt.save", key)
		return nil
	}
	if v.decode == nil {
		a.failf("%s has the type %q, but must hold integers, float32 or float64", key, header.dtype)
		return nil
	}
	// A product of floats cannot wrap around, and is exact for any true size.
	size := 1.0
	for _, extent := range v.shape {
		size *= float64(extent)
	}
	negative := slices.ContainsFunc(v.shape, func(extent int) bool { return extent < 0 })
	if negative || float64(header.bytes)+size*float64(code[1]-'0') != float64(member.UncompressedSize64) {
		a.failf("%s claims the shape %s, but has %d bytes in all; the file is damaged", key, tuple(v.shape), member.UncompressedSize64)
		return nil
	}
	v.size = int(size)
	return v
}

// values reads an array in the order in which it is stored.
func (a *archive) values(v *array) []float64 {
	if v == nil || !a.reserve(v.key, 8*int64(v.size)) {
		return nil
	}
	values := make([]float64, v.size)
	err := v.decode(values, v.rest, v.byteOrder())
	// The checksum is compared only when a read meets the end of the member.
	if _, end := v.rest.ReadByte(); err != nil || !errors.Is(end, io.EOF) {
		a.failf("%s is truncated or damaged; copy or save the file again", v.key)
		return nil
	}
	return values
}

// openVector accepts a scalar, a row and a column too.
func (a *archive) openVector(key string) *array {
	v := a.open(key)
	if v != nil && v.size > 1 && !slices.Contains(v.shape, v.size) {
		a.failf("%s has the shape %s, but must be a vector", key, tuple(v.shape))
		return nil
	}
	return v
}

// length returns that of a vector, without reading it.
func (a *archive) length(key string) int {
	if v := a.openVector(key); v != nil {
		return v.size
	}
	return 0
}

// vector reads a vector that must have the given length, for the given reason.
func (a *archive) vector(key string, length int, reason string) []float64 {
	v := a.openVector(key)
	if v != nil && v.size != length {
		a.failf("%s has %d entries, but must have %d, %s", key, v.size, length, reason)
	}
	return a.values(v)
}

// list reads a vector of any length.
func (a *archive) list(key string) []float64 { return a.values(a.openVector(key)) }

// count reads a whole number that stands alone.
func (a *archive) count(key string, otherwise int) int {
	if v := whole[int](a, key, a.vector(key, 1, "as it is one number"), math.MaxInt32); v != nil {
		return v[0]
	}
	return otherwise
}

// whole converts the values of key, which must be whole numbers from 0 to most.
func whole[T int | int32](a *archive, key string, values []float64, most int) []T {
	if values == nil || !a.reserve(key, 8*int64(len(values))) {
		return nil
	}
	out := make([]T, len(values))
	for i, v := range values {
		if v != math.Trunc(v) || v < 0 || v > float64(most) {
			a.failf("%s[%d] is %v, but must be a whole number from 0 to %d", key, i, v, most)
			return nil
		}
		out[i] = T(v)
	}
	return out
}

// tuple writes a shape as Python does.
func tuple(shape []int) string {
	text := strings.ReplaceAll(strings.Trim(fmt.Sprint(shape), "[]"), " ", ", ")
	if len(shape) == 1 {
		text += ","
	}
	return "(" + text + ")"
}
