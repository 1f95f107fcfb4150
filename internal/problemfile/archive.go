package problemfile

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"dopt/internal/host/memory"
)

// maxRatio is the most by which deflate can expand its input.
const maxRatio = 1032

// An archive is an .npz file of which only the directory has been read. It
// keeps its first error; after one, its methods do nothing and return zeros.
type archive struct {
	members map[string]*zip.File
	// limit bounds the bytes that reading may take; 0 is what is available.
	limit, taken int64
	err          error
}

// openArchive also checks the version, and then that every key is among known.
func openArchive(r io.ReaderAt, size int64, known []string, limit int64) *archive {
	a := &archive{members: map[string]*zip.File{}, limit: limit}
	directory, err := zip.NewReader(r, size)
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) {
		a.failf("%s", whyNoArchive(r, size))
		return a
	}
	for _, member := range directory.File {
		key := strings.TrimSuffix(member.Name, ".npy")
		switch {
		case a.has(key):
			a.failf("it holds %q twice; save it again", key)
		case member.CompressedSize64 > uint64(size) || member.UncompressedSize64/maxRatio > member.CompressedSize64:
			a.failf("%q claims %d bytes, more than the file can hold; the file is damaged", key, member.UncompressedSize64)
		}
		a.members[key] = member
	}
	if v := a.count("version", 1); v > version {
		a.failf("it is a version %d file, and this dOPT reads version %d; update dOPT", v, version)
	} else if v < 1 {
		a.failf("version is %d, but versions start at 1", v)
	}
	for _, key := range slices.Sorted(maps.Keys(a.members)) {
		if key != "version" && !slices.Contains(known, key) {
			a.failf("it holds the unknown key %q; the keys of such a file are %s", key, strings.Join(known, ", "))
		}
	}
	return a
}

func whyNoArchive(r io.ReaderAt, size int64) string {
	var start [len(magic)]byte
	_, _ = r.ReadAt(start[:], 0) // a shorter file leaves zeros, which match nothing
	switch {
	case size == 0:
		return "it is empty"
	case bytes.HasPrefix(start[:], []byte("PK")):
		return "it is truncated or damaged; copy or save it again"
	case string(start[:]) == magic:
		return "it is a single array from numpy.save; write named arrays with numpy.savez"
	}
	return "it is not an .npz file; write one with dopt.save or numpy.savez"
}

func (a *archive) failf(format string, args ...any) {
	if a.err == nil {
		a.err = fmt.Errorf(format, args...)
	}
}

func (a *archive) has(key string) bool { return a.members[key] != nil }

func (a *archive) require(keys ...string) {
	for _, key := range keys {
		if !a.has(key) {
			a.failf("the key %s is missing", key)
		}
	}
}

// reserve reports whether so many more bytes may be allocated for key.
func (a *archive) reserve(key string, bytes int64) bool {
	room := a.limit
	if room > 0 {
		room = max(room-a.taken, 1)
	}
	if a.err == nil {
		a.err = memory.Check("reading "+key, float64(bytes), room)
		a.taken += bytes
	}
	return a.err == nil
}
