"""One case from its name to its verdict."""

from __future__ import annotations

import dataclasses
import zlib

import numpy as np

from . import oracle
from .case import Answer, Array, Case, Probe
from .generators import Generator
from .interfaces import Reply, reply
from .judge import Verdict, judge
from .rational import exact


@dataclasses.dataclass(frozen=True)
class Trial:
    """A case, with all that was said of it."""

    case: Case
    probe: Probe
    truth: Answer
    reply: Reply
    verdict: Verdict


def draw_probe(case: Case, rng: np.random.Generator) -> Probe:
    """Move c alone, or b too, or b so that the equalities stay consistent, or all the data."""

    def noise(*shape: int) -> Array:
        return np.round(rng.normal(size=shape) * 2**20) / 2**20

    (m, n), equalities, data = case.A.shape, case.cones.get("z", 0), case.floats()
    moves = rng.choice(["c", "b", "consistent b", "all"])
    direction = {"c": noise(n)} if moves == "c" else {"b": noise(m), "c": noise(n)}
    if moves == "consistent b":
        direction["b"] = np.concatenate([exact(case.A[:equalities]) @ exact(noise(n)), direction["b"][equalities:]])
    if moves == "all":
        direction["A"] = data["A"] * noise(m, n)
        if case.P is not None:
            direction["P"] = exact(case.P) * exact(noise(1))
    return Probe(direction, noise(n))


def draw(generator: Generator, seed: int) -> tuple[Case, Probe]:
    """Return the case that a kind and a seed name."""
    rng = np.random.default_rng([zlib.crc32(generator.__name__.encode()), seed])
    case = generator(rng)
    return case, draw_probe(case, rng)


def trial(
    case: Case, probe: Probe, interface: str = "solve", known: oracle.Oracle | None = None, seed: int = 0
) -> Trial:
    """Judge a case, or raise `Undecided`. The oracle keeps its answers under the seed."""
    known = known or oracle.Oracle()
    truth, said = known.ask(oracle.answer, seed, case, probe), reply(case, probe, interface)
    verdict = judge(case, probe, truth, said, lambda: known.ask(oracle.neighbours, seed, case, probe, truth))
    return Trial(case, probe, truth, said, verdict)
