package problemfile

import (
	"encoding/binary"
	"io"
	"regexp"
	"strconv"
	"strings"
)

// magic starts every .npy file.
const magic = "\x93NUMPY"

// maxHeader bounds an array's header, as NumPy does.
const maxHeader = 10000

// A header is what an .npy file says of its array. The format allows any spelling of
// a Python dictionary, and programs other than NumPy do spell it differently.
type header struct {
	dtype   string
	fortran bool
	shape   []int
	bytes   int // before the first value
}

func (h header) byteOrder() binary.ByteOrder {
	switch h.dtype[0] {
	case '<':
		return binary.LittleEndian
	case '>':
		return binary.BigEndian
	}
	return binary.NativeEndian
}

// dictionaryEntry matches a key, its value and what ends it. The value is a string, a
// constant, a tuple, or the list of fields of a structured type.
var dictionaryEntry = regexp.MustCompile(`(?s)^\s*('\w+'|"\w+")\s*:\s*('[^']*'|"[^"]*"|\w+|\([^()]*\)|\[.*\])\s*(?:,\s*|$)`)

// readHeader reads versions 1 to 3 of the format. It reports whether the header is well formed.
func readHeader(r io.Reader) (header, bool) {
	var start [len(magic) + 2]byte
	_, err := io.ReadFull(r, start[:])
	major := start[len(magic)]
	if err != nil || string(start[:len(magic)]) != magic || major < 1 || major > 3 {
		return header{}, false
	}
	var word [4]byte
	width := len(word)
	if major == 1 {
		width = 2
	}
	_, err = io.ReadFull(r, word[:width])
	length := binary.LittleEndian.Uint32(word[:])
	if err != nil || length > maxHeader {
		return header{}, false
	}
	text := make([]byte, length)
	_, err = io.ReadFull(r, text)
	if err != nil {
		return header{}, false
	}
	entries := parseDictionary(string(text))
	shape, isTuple := parseShape(entries["shape"])
	order := entries["fortran_order"]
	h := header{strings.Trim(entries["descr"], `'"`), order == "True", shape, len(start) + width + len(text)}
	return h, len(entries) == 3 && h.dtype != "" && isTuple && (order == "True" || order == "False")
}

// parseDictionary returns the text of each value by its key, or nil if that is no dictionary.
func parseDictionary(text string) map[string]string {
	text, opens := strings.CutPrefix(strings.TrimSpace(text), "{")
	text, closes := strings.CutSuffix(text, "}")
	if !opens || !closes {
		return nil
	}
	entries := map[string]string{}
	for text != "" {
		match := dictionaryEntry.FindStringSubmatch(text)
		if match == nil {
			return nil
		}
		entries[strings.Trim(match[1], `'"`)] = match[2]
		text = text[len(match[0]):]
	}
	return entries
}

// parseShape reads a tuple of integers, which Python 2 may have ended with an L.
func parseShape(text string) (shape []int, ok bool) {
	text, ok = strings.CutPrefix(text, "(")
	if !ok {
		return nil, false
	}
	for text = strings.TrimSuffix(text, ")"); strings.TrimSpace(text) != ""; {
		var number string
		number, text, _ = strings.Cut(text, ",")
		extent, err := strconv.Atoi(strings.TrimSuffix(strings.TrimSpace(number), "L"))
		if err != nil {
			return nil, false
		}
		shape = append(shape, extent)
	}
	return shape, true
}
