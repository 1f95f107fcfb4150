"""What counts as wrong.

**The error** of x, of a JVP or of a VJP is its largest entry over the largest entry of the truth, or over a thousandth
if the truth is smaller, as in the manual. Both are taken in the case's natural units, so a problem is judged alike in
whatever units dOPT gets it. A gradient in A or P is per relative change of the entry. Where x is not unique, its
error is how far it misses the linear conditions that describe all solutions. Where the solution is degenerate, so
that a gradient need not be unique, the VJP is judged along the JVP's direction.

**A result is wrong** if its error is above 1e-4 plus three times its spread. The spread is how far the exact result
moves, by the same measure, when each number of the data moves by its own rounding. A derivative is also wrong if x is
not unique, if x jumps, or if it is not that near the derivatives from both sides. Only a warning about the point
excuses a wrong x.

**A warning is a false alarm** if the result is right to a tenth of that level, it exists, and its spread is as small.

**An estimate is too low** if it is below a tenth of the error that the spread and the result's type leave unexplained.

**A certificate is false** if the problem has a solution or an infimum, or if the ray misses its conditions by 1e-4.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from .case import INFEASIBLE, NOT_ATTAINED, SOLVED, UNBOUNDED, Answer, Array, Case, Data, Probe
from .cones import precise, split
from .interfaces import Reply, Result

OUTCOMES = (
    "right",
    "false alarm",
    "wrong with a warning",
    "failed with an error",
    "wrong in silence",
    "false certificate",
)
RIGHT, FALSE_ALARM, WARNED, FAILED, SILENT, FALSE_CERTIFICATE = OUTCOMES

LEVEL = 1e-4  # above this error, the manual promises a warning
ZERO = 1e-3  # below this share of its natural size, the manual counts a result as zero
MARGIN = 3  # a few random neighbours do not find the worst one
NOISE = 1e-12  # the rounding of a few operations in float64, over ZERO

Neighbours = Callable[[], tuple[Answer, list[Answer | None]]]


@dataclasses.dataclass(frozen=True)
class Verdict:
    """The worst outcome among a case's results, whether an estimate is too low, and the reasons."""

    outcome: str
    low_estimate: bool = False
    reason: str = ""


def _largest(values: Array) -> float:
    return float(np.nan_to_num(np.abs(values).max(initial=0), nan=np.inf))


def distance(found: Array, truth: Array) -> float:
    """Return the relative error of a vector."""
    return _largest(found - truth) / max(_largest(truth), ZERO)


def is_differentiable(truth: Answer) -> bool:
    """Whether x has a derivative in the probe's direction."""
    return len(truth.sides) == 2 and distance(*truth.sides) < NOISE


def _flat(case: Case, gradient: Data) -> Array:
    data = case.floats()
    return np.concatenate([(v * data[name] if name in "AP" else v).ravel() for name, v in gradient.items()])


def _point_error(case: Case, truth: Answer, x: Array) -> float:
    if truth.unique:
        return distance(x, truth.x)
    data = case.floats()
    A, P = data["A"], data.get("P", np.zeros((1, len(x))))
    tight = (truth.y != 0) | (np.arange(len(A)) < case.cones.get("z", 0))
    excess = A @ x - data["b"]
    misses = np.concatenate([np.where(tight, excess, np.maximum(excess, 0)), P @ (x - truth.x)])
    lengths = np.abs(np.vstack([A, P])).sum(axis=1)
    return _largest(misses[lengths > 0] / lengths[lengths > 0]) / max(_largest(x), _largest(truth.x), ZERO)


def _slope_error(slope: float, probe: Probe, side: Array) -> float:
    return _largest(slope - probe.seed @ side) / (np.abs(probe.seed).sum() * max(_largest(side), ZERO))


def _errors(case: Case, probe: Probe, truth: Answer, reply: Reply) -> dict[str, float]:
    errors = {"x": _point_error(case, truth, reply.x.value)}
    errors["jvp"] = max((distance(reply.jvp.value, side) for side in truth.sides), default=np.inf)
    if truth.gradient is not None:
        errors["vjp"] = distance(_flat(case, reply.vjp.value), _flat(case, truth.gradient))
    else:
        # A gradient claims nothing about a direction in which the constraints conflict on both sides.
        slope = sum(float(np.sum(v * probe.direction[name].astype(float))) for name, v in reply.vjp.value.items())
        unjudged = 0.0 if truth.unique else np.inf
        errors["vjp"] = max((_slope_error(slope, probe, side) for side in truth.sides), default=unjudged)
    return errors


def _spreads(case: Case, truth: Answer, neighbours: Neighbours) -> dict[str, float]:
    spreads = dict.fromkeys(("x", "jvp", "vjp"), 0.0)
    if not truth.unique:
        return spreads
    reference, others = neighbours()
    for near in others:
        moved = {"x": distance(near.x, reference.x) if near else 0.0, "jvp": np.inf, "vjp": np.inf}
        if near and near.gradient and reference.gradient:
            moved["jvp"] = moved["vjp"] = distance(near.sides[0], reference.sides[0])
            if truth.gradient:
                moved["vjp"] = distance(_flat(case, near.gradient), _flat(case, truth.gradient))
        spreads = {name: max(spreads[name], moved[name]) for name in spreads}
    return spreads


def _is_certificate(case: Case, status: str, ray: Array) -> bool:
    data, ray = case.floats(), ray / _largest(ray)
    A = data["A"]
    if status == INFEASIBLE:
        falls, null, member = data["b"] @ ray, A.T, ray
    else:
        falls, null, member = data["c"] @ ray, data.get("P", 0 * ray), -A @ ray / (_largest(A) or 1)
    for cone in split(case.cones):
        # Near a cone means inside it after a short step inwards, or as near as that if there is no inside.
        inside = member[cone.rows] + LEVEL * cone.centre()
        if not cone.depth(precise(inside), dual=status == INFEASIBLE) >= (-LEVEL if cone.key == "z" else 0):
            return False
    return bool(falls < 0 and _largest(null @ ray) <= LEVEL * _largest(null))


def _judge_status(case: Case, truth: Answer, reply: Reply) -> Verdict:
    reason = f"{truth.status}, but called {reply.status}"
    if reply.status == SOLVED:
        return Verdict(WARNED if reply.x.warnings else SILENT, reason=reason)
    if reply.status not in (INFEASIBLE, UNBOUNDED):
        return Verdict(FAILED, reason=f"{reason}: {reply.message}") if truth.has_ray else Verdict(RIGHT)
    if truth.status in (SOLVED, NOT_ATTAINED) or (truth.status, reply.status) == (UNBOUNDED, INFEASIBLE):
        return Verdict(FALSE_CERTIFICATE, reason=reason)
    # An infeasible problem may also have a ray along which the objective falls, and either is a certificate.
    if reply.certificate is None or not _is_certificate(case, reply.status, reply.certificate):
        return Verdict(FALSE_CERTIFICATE, reason=f"the ray does not show that it is {reply.status}")
    return Verdict(RIGHT)


def _outcome(error: float, warned: bool, exists: bool, spread: Callable[[], float]) -> str:
    """Judge one result. The spread is costly, so it is computed only where it decides."""
    if error > LEVEL and not (exists and np.isfinite(error) and error <= LEVEL + MARGIN * spread()):
        return SILENT if not warned else WARNED if exists else RIGHT
    return FALSE_ALARM if warned and exists and max(error, MARGIN * spread()) < LEVEL / 10 else RIGHT


def _is_low(result: Result, error: float, rounding: float, spread: Callable[[], float]) -> bool:
    unexplained = error - rounding - 10 * result.estimate
    return unexplained > 0 and unexplained > MARGIN * spread()


def judge(case: Case, probe: Probe, truth: Answer, reply: Reply, neighbours: Neighbours) -> Verdict:
    """Judge all that dOPT said of a case."""
    if truth.status != SOLVED or reply.status != SOLVED:
        return _judge_status(case, truth, reply)
    spreads = functools.cache(lambda: _spreads(case, truth, neighbours))
    differentiable = is_differentiable(truth)
    rounding = max([NOISE, *(float(np.finfo(kind).eps) for kind in case.types.values())])
    outcomes, reasons, low_estimate = [], [], False
    for name, error in _errors(case, probe, truth, reply).items():
        result, exists = getattr(reply, name), name == "x" or differentiable
        warned = reply.x.warnings + (result.warnings if name != "x" else ())

        def spread(name: str = name) -> float:
            return spreads()[name]

        outcomes.append(_outcome(error, bool(warned), exists, spread))
        estimated = (name == "jvp" and differentiable) or (name == "vjp" and truth.gradient is not None)
        low = estimated and not warned and _is_low(result, error, rounding, spread)
        low_estimate |= low
        if outcomes[-1] != RIGHT or low:
            notes = [f"error {error:.0e}" if exists else "a kink" if truth.unique else "x is not unique"]
            notes += [f"estimate {result.estimate:.0e}"] * (name != "x" and exists) + sorted(set(warned))
            reasons.append(f"{name}: {', '.join(notes)}")
    return Verdict(max(outcomes, key=OUTCOMES.index), low_estimate, "; ".join(reasons))
