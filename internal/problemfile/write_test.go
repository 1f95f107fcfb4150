package problemfile

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"dopt/core"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func readGradient(t *testing.T, path string, p core.Problem) (g core.Direction) {
	t.Helper()
	must(t, read(path, dataKeys("g"), func(a *archive) { g = a.data("g", len(p.B), len(p.C)) }))
	return g
}

func TestAGradientIsStoredLikeItsMatrix(t *testing.T) {
	path := filepath.Join(t.TempDir(), "gradient.npz")
	for _, change := range []members{
		nil, sparseA,
		{"A": typed("<f8", "True", "(3, 2)", []float64{1, 2, 3, 4, 5, 6})},
		{"A": shaped("(0, 2)"), "b": vector(), "cone_l": nil},
	} {
		p := mustParse(t, edited(change))
		must(t, WriteGradient(path, core.Gradient{A: p.A.Values, C: p.C}, p))
		same(t, readGradient(t, path, p), core.Direction{A: p.A, C: p.C})
	}
}

func TestAFailedWriteChangesNothing(t *testing.T) {
	folder := t.TempDir()
	path := filepath.Join(folder, "out.npz")
	must(t, os.WriteFile(path, []byte("earlier"), 0o600))
	refused(t, replace(path, func(w *writer) {
		w.vector("dx", make([]float64, 1<<18))
		w.err = errors.New("the disk is full")
	}), "the disk is full")
	content, _ := os.ReadFile(path)
	entries, _ := os.ReadDir(folder)
	same(t, []any{string(content), len(entries)}, []any{"earlier", 1})
	refused(t, WriteChange(folder, core.Point{}), "not a regular file")
}

func TestWritingKeepsLinksAndPermissions(t *testing.T) {
	path, link := filepath.Join(t.TempDir(), "out.npz"), filepath.Join(t.TempDir(), "link.npz")
	must(t, os.WriteFile(path, nil, 0o600))
	must(t, os.Symlink(path, link))
	change := core.Point{X: []float64{1, 2}}
	must(t, WriteChange(link, change))
	seed, err := ReadSeed(path, core.Problem{C: change.X})
	must(t, err)
	info, err := os.Stat(path)
	must(t, err)
	same(t, []any{seed, info.Mode()}, []any{change, os.FileMode(0o600)})
}
