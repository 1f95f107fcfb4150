package corpus

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"text/tabwriter"

	"dopt/core"
)

var (
	long   = flag.Bool("corpus.long", false, "try twenty times as many seeds")
	only   = flag.String("corpus.only", "", "try the problems whose names match this regular expression, and print each outcome")
	trace  = flag.String("corpus.trace", "", "try the problem of this name, and print the solver's progress")
	update = flag.Bool("corpus.update", false, "record the outcomes of the problems that are tried in "+knownFile)
)

// knownFile names each problem that need not be right, with the worst outcome that it may have.
const knownFile = "testdata/known.txt"

const longFactor = 20

func readKnown(t *testing.T) map[string]outcome {
	text, err := os.ReadFile(knownFile)
	if err != nil {
		t.Fatal(err)
	}
	known := map[string]outcome{}
	for line := range strings.Lines(string(text)) {
		name, word, _ := strings.Cut(strings.TrimSpace(line), " ")
		known[name] = outcome(slices.Index(outcomeNames, word))
		if known[name] <= right {
			t.Fatalf("%s has the line %q, which is not a name and then rough, failed or wrong", knownFile, line)
		}
	}
	return known
}

func writeKnown(t *testing.T, known map[string]outcome) {
	var text []byte
	for _, name := range slices.Sorted(maps.Keys(known)) {
		if known[name] != right {
			text = fmt.Appendln(text, name, known[name])
		}
	}
	if err := os.WriteFile(knownFile, text, 0o644); err != nil {
		t.Fatal(err)
	}
}

// A tally counts a family's outcomes, those that are better or worse than recorded, and the iterations.
type tally struct {
	outcomes                  [wrong + 1]int
	better, worse, iterations int
}

func (s *tally) add(r result, recorded outcome) {
	s.outcomes[r.outcome]++
	s.iterations += r.iterations
	if r.outcome < recorded {
		s.better++
	} else if r.outcome > recorded {
		s.worse++
	}
}

func table(tallies map[string]*tally) string {
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(w, "family\tright\trough\tfailed\twrong\tbetter\tworse\titerations\t")
	for _, family := range slices.Sorted(maps.Keys(tallies)) {
		s := tallies[family]
		fmt.Fprintf(w, "%s\t%d\t%d\t%d\t%d\t%d\t%d\t%d\t\n", family, s.outcomes[right], s.outcomes[rough], s.outcomes[failed], s.outcomes[wrong], s.better, s.worse, s.iterations)
	}
	w.Flush()
	return text.String()
}

func TestNoProblemFaresWorseThanRecorded(t *testing.T) {
	pattern, options, factor := *only, core.Options{}, 1
	if *trace != "" {
		pattern, options.Progress = "^"+regexp.QuoteMeta(*trace)+"$", func(line string) { t.Log(line) }
	}
	if *long || *trace != "" {
		factor = longFactor
	}
	chosen, err := regexp.Compile(pattern)
	if err != nil {
		t.Fatal(err)
	}
	known, tallies := readKnown(t), map[string]*tally{}
	for _, g := range Generators() {
		for seed := range factor * g.Quick {
			var q *Case
			for _, way := range g.Ways {
				name := g.Name(seed, way)
				if !chosen.MatchString(name) {
					continue
				}
				if q == nil {
					q = g.Draw(seed)
				}
				r := judge(q, way, seed, options)
				for _, family := range []string{g.Family, "all"} {
					if tallies[family] == nil {
						tallies[family] = &tally{}
					}
					tallies[family].add(r, known[name])
				}
				if r.outcome > known[name] && !*update {
					t.Errorf("%s is %v, and was %v: %s", name, r.outcome, known[name], r.detail)
				} else if pattern != "" {
					t.Logf("%s is %v: %s", name, r.outcome, r.detail)
				}
				known[name] = r.outcome
			}
		}
	}
	if len(tallies) == 0 {
		t.Fatalf("no problem's name matches %q", pattern)
	}
	t.Log("\n" + table(tallies))
	if *update {
		writeKnown(t, known)
	}
}
