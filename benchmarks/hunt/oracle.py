"""The answer to a case, the problems that differ from it only by rounding, and a cache of both."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import os
import pickle
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from . import curved, polyhedral
from .case import SOLVED, Answer, Array, Case, Probe, Undecided
from .rational import exact, independent_rows

NEIGHBOURS = 4


def answer(case: Case, probe: Probe) -> Answer:
    """Return the answer, or raise `Undecided`."""
    return (polyhedral if case.polyhedral else curved).answer(case, probe)


def _face(case: Case, probe: Probe, active: Array) -> tuple[Case, Probe]:
    """Keep a basis of the active rows, as equalities."""
    rows = np.flatnonzero(active)[independent_rows(exact(case.A)[active])]
    face = dataclasses.replace(case, A=case.A[rows], b=case.b[rows], cones={"z": len(rows)})
    return face, Probe({name: v[rows] if name in "Ab" else v for name, v in probe.direction.items()}, probe.seed)


def _nudged(case: Case, rng: np.random.Generator) -> Case:
    """Move each number by up to twice the precision of its type. P stays semidefinite."""

    def noise(name: str, shape: Any) -> Array:
        return exact(rng.integers(-8, 9, shape)) * Fraction(float(np.finfo(case.types.get(name, float)).eps) / 4)

    data = {name: exact(v) for name, v in case.data().items()}
    moved = {name: data[name] * (1 + noise(name, data[name].shape)) for name in "Abc"}
    if "P" in data:
        factors = 1 + noise("P", len(case.c)) / 4
        moved["P"] = data["P"] * (np.outer(factors, factors) + np.diag(abs(noise("P", len(case.c))) / 2))
    return dataclasses.replace(case, **moved)


def neighbours(case: Case, probe: Probe, truth: Answer) -> tuple[Answer, list[Answer | None]]:
    """Return a reference answer, and those of problems that differ from its own by rounding; None if there is none.

    Rounding would break the exact ties and repetitions of a degenerate problem, which dOPT is to respect. So the
    reference for such a problem is its active face.
    """
    if truth.gradient is None:
        case, probe = _face(case, probe, truth.active)
        truth = answer(case, probe)
    case, rng, found = dataclasses.replace(case, start=(truth.x, truth.y)), np.random.default_rng(0), []
    for _ in range(NEIGHBOURS):
        try:
            near = answer(_nudged(case, rng), probe)
            found.append(near if near.status == SOLVED else None)
        except Undecided:
            found.append(None)
    return truth, found


@functools.cache
def _version() -> bytes:
    sources = (
        Path(__file__).with_name(f"{name}.py") for name in "case cones curved oracle polyhedral rational".split()
    )
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()


class Oracle:
    """The answers to one kind of case, kept in a file if one is named. A changed case or oracle is solved again."""

    def __init__(self, path: Path | None = None) -> None:
        self._path, self._changed = path, False
        self._known: dict[tuple[int, str], tuple[bytes, Any]] = {}
        if path and path.exists():
            self._known = pickle.loads(path.read_bytes())

    def ask(self, question: Callable[..., Any], seed: int, case: Case, probe: Probe, *more: Any) -> Any:
        """Return `answer` or `neighbours` of a case."""
        arrays = (*case.data().values(), *probe.direction.values(), probe.seed)
        stated = repr((case.cones, case.types, case.status, case.has_ray, list(probe.direction))).encode()
        digest = hashlib.sha256(_version() + stated + b"".join(v.astype(float).tobytes() for v in arrays)).digest()
        key = seed, question.__name__
        if key not in self._known or self._known[key][0] != digest:
            self._known[key], self._changed = (digest, question(case, probe, *more)), True
        return self._known[key][1]

    def save(self) -> None:
        """Write the file, whole or not at all."""
        if self._path and self._changed:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            partial = self._path.with_suffix(f".{os.getpid()}")
            partial.write_bytes(pickle.dumps(self._known))
            partial.replace(self._path)
