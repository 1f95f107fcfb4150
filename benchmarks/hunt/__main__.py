"""Hunt for wrong answers among random problems whose exact answers are known.

    python benchmarks/hunt [KIND ...] [--cases 2000] [--cache build/hunt] [--layer]
    python benchmarks/hunt --case KIND:SEED [--save problem.npz]

judge.py defines the outcomes, and generators/__init__.py says how to add a kind. The exit status is 1 if an answer is
wrong in silence or a certificate is false.
"""

from __future__ import annotations

import argparse
import collections
import dataclasses
import sys
from pathlib import Path

import numpy as np

import dopt

if not __package__:  # run as a folder, whose modules are to be found only as parts of the package
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from hunt import generators, judge
from hunt.case import Undecided
from hunt.oracle import Oracle
from hunt.trial import draw, trial

LOW, UNDECIDED = "estimate too low", "undecided"
COLUMNS = (*judge.OUTCOMES, LOW, UNDECIDED)


def hunt(kinds: dict[str, generators.Generator], seeds: range, interface: str, cache: Path | None, listed: int) -> bool:
    """Print a table of outcomes and the cases that are not right, and say whether all were safe."""
    found: dict[str, list[str]] = collections.defaultdict(list)
    total = collections.Counter[str]()
    print("| kind |", " | ".join(COLUMNS), "|\n|" + " --- |" * (len(COLUMNS) + 1))
    for kind, generator in kinds.items():
        oracle, counts = Oracle(cache and cache / f"{kind}.pickle"), collections.Counter[str]()
        for seed in seeds:
            try:
                verdict = trial(*draw(generator, seed), interface, oracle, seed).verdict
            except Undecided as error:
                verdict = judge.Verdict(UNDECIDED, reason=str(error))
            for column in [verdict.outcome] + [LOW] * verdict.low_estimate:
                counts[column] += 1
                found[column].append(f"{kind}:{seed}  {verdict.reason}")
        oracle.save()
        total += counts
        print(f"| {kind} |", " | ".join(str(counts[column] or "") for column in COLUMNS), "|", flush=True)
    print(f"| all {len(kinds) * len(seeds)} |", " | ".join(str(total[column]) for column in COLUMNS), "|")
    for column in reversed(COLUMNS[1:]):
        if cases := found[column]:
            print(f"\n{column.capitalize()}:", *cases[:listed], sep="\n  ")
            if cases[listed:]:
                print("  and", *(line.split()[0] for line in cases[listed:]))
    return not (total[judge.SILENT] or total[judge.FALSE_CERTIFICATE])


def show(generator: generators.Generator, seed: int, interface: str, path: Path | None) -> bool:
    """Print all about one case, and say whether it was safe."""
    case, probe = draw(generator, seed)
    if path:
        dopt.save(path, **case.given(), cones=case.cones)
    with np.printoptions(precision=17, linewidth=160):
        print(f"cones = {case.cones}", *(f"{name} = {v!r}" for name, v in case.given().items()), sep="\n")
        print(f"\nThe rest is in natural units. units = {case.units}\nseed = {probe.seed}")
        print(*(f"d{name} = {v.astype(float)}" for name, v in probe.direction.items()), sep="\n")
        result = trial(case, probe, interface)
        for title, part in ("The oracle", result.truth), ("dOPT", result.reply), ("The verdict", result.verdict):
            print(f"\n{title}:", *(f"{name} = {v}" for name, v in dataclasses.asdict(part).items()), sep="\n  ")
    return result.verdict.outcome not in (judge.SILENT, judge.FALSE_CERTIFICATE)


def main(arguments: list[str] | None = None) -> int:
    """Run the command."""
    parser = argparse.ArgumentParser("hunt", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help="the generators to run; by default all")
    parser.add_argument("--module", action="append", help="only this module of generators/, or this file")
    parser.add_argument("--cases", type=int, default=2000, help="how many, shared evenly among the kinds")
    parser.add_argument("--first", type=int, default=0, metavar="SEED", help="each kind's first seed")
    parser.add_argument("--layer", action="store_true", help="go through ConicLayer in place of dopt.solve")
    parser.add_argument("--cache", type=Path, metavar="FOLDER", help="keep the oracle's answers here, as pickles")
    parser.add_argument("--reasons", type=int, default=20, help="how many cases of each outcome get a line of reasons")
    parser.add_argument("--case", metavar="KIND:SEED", help="print all about one case")
    parser.add_argument("--save", type=Path, metavar="FILE", help="write that case as a problem file")
    args = parser.parse_args(arguments)
    known, interface = generators.find(args.module), "layer" if args.layer else "solve"
    kind, _, seed = (args.case or "").partition(":")
    if args.case and not seed.isdigit() or args.save and not args.case:
        parser.error("name one case as --case KIND:SEED")
    names = [kind] if args.case else args.kinds or list(known)
    if unknown := set(names) - set(known):
        parser.error(f"there is no kind called {unknown.pop()}; choose among {', '.join(known)}")
    if args.case:
        return int(not show(known[kind], int(seed), interface, args.save))
    seeds = range(args.first, args.first - (-args.cases // len(names)))
    return int(not hunt({name: known[name] for name in names}, seeds, interface, args.cache, args.reasons))


if __name__ == "__main__":
    sys.exit(main())
