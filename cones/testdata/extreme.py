"""Write extreme.json: projections and their derivatives, from 100-digit arithmetic.

Run ``python extreme.py [points per cone] > extreme.json``; it needs mpmath. Each
projection is a plain bisection, and each derivative a difference of two of them.
"""

from __future__ import annotations

import json
import random
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from mpmath import mp

mp.dps = 100
Vector = list[Any]


def bisect(f: Callable[[Any], Any], lo: Any, hi: Any) -> Any:
    """Return the root of an increasing function."""
    for _ in range(300):
        middle = (lo + hi) / 2
        lo, hi = (middle, hi) if f(middle) < 0 else (lo, middle)
    return lo


def exponential(v: Vector) -> Vector:
    """Project onto t exp(u/t) <= w."""
    u, t, w = v
    if t > 0 and w > 0 and u <= t * mp.log(w / t):
        return v
    if u > 0 and w < 0 and t <= u * (1 + mp.log(-w / u)):
        return [0, 0, 0]
    if u <= 0 and t <= 0:
        return [u, 0, max(w, 0)]

    def third_row(rho: Any) -> Any:
        rising = ((rho - 1) * u + t) * mp.exp(rho) - (u - rho * t) * mp.exp(-rho)
        return rising - w * (rho * rho - rho + 1)

    rho = bisect(third_row, 1 - t / u if u > 0 else u / t - 999, u / t if t > 0 else 999 - t / u)
    ray = [rho, 1, mp.exp(rho)]
    return [entry * mp.fdot(ray, v) / mp.fdot(ray, ray) for entry in ray]


def power(a: list[float], v: Vector) -> Vector:
    """Project onto prod u_i^a_i >= |w|."""
    weights = [entry / mp.fsum(a) for entry in a]
    head, tail = v[: len(a)], v[len(a) :]
    norm = mp.norm(tail)

    def heads(logit: Any) -> Vector:
        product = norm**2 / (2 + 2 * mp.cosh(logit))
        parts = [(abs(u) + mp.sqrt(u * u + 4 * e * product)) / 2 for u, e in zip(head, weights, strict=True)]
        return [x if u > 0 else e * product / x for u, e, x in zip(head, weights, parts, strict=True)]

    def excess(logit: Any) -> Any:
        return mp.log(norm / (1 + mp.exp(-logit))) - mp.fdot(weights, map(mp.log, heads(logit)))

    logit = bisect(excess, mp.mpf(-1e4), mp.mpf(1e4))
    return heads(logit) + [entry / (1 + mp.exp(-logit)) for entry in tail]


def rotated(v: Vector) -> Vector:
    """Project onto 2tr >= |u|^2."""
    mean, rest = (v[0] + v[1]) / mp.sqrt(2), [(v[0] - v[1]) / mp.sqrt(2), *v[2:]]
    low, high = max(mean - mp.norm(rest), 0), max(mean + mp.norm(rest), 0)
    mean, rest = (low + high) / 2, [entry * (high - low) / (2 * mp.norm(rest)) for entry in rest]
    return [(mean + rest[0]) / mp.sqrt(2), (mean - rest[0]) / mp.sqrt(2), *rest[1:]]


def box(bounds: list[float], v: Vector) -> Vector:
    """Project onto t lower <= u <= t upper."""
    rows = list(zip(v[1:], bounds[: len(v) - 1], bounds[len(v) - 1 :], strict=True))

    def slope(t: Any) -> Any:
        return t - v[0] + sum(a * max(t * a - u, 0) - b * max(u - t * b, 0) for u, a, b in rows)

    t = bisect(slope, mp.mpf(0), mp.norm(v))
    return [t] + [max(t * a, min(u, t * b)) for u, a, b in rows]


def main(count: int) -> None:
    """Print the table, one point to a line."""
    rng = random.Random(0)
    cones: list[tuple[str, list[float], int, Callable[[Vector], Vector]]] = [
        *[("exponential", [], 3, exponential)] * 4,
        *[("power", [a], 3, partial(power, [a, 1 - a])) for a in (0.01, 0.4, 0.5)],
        *[("generalized", a, 6, partial(power, a)) for a in [[0.1, 0.15, 0.25, 0.5]] * 2],
        ("rotated", [], 4, rotated),
        *[("box", b, 4, partial(box, b)) for b in [[-1e8, 1e-8, -3.0, 1e3, 1.0, 1e8]]],
    ]
    lines = []
    for kind, parameters, rows, project in cones:
        for _ in range(count):
            v = [float(f"{rng.choice([-1, 1]) * 10 ** rng.uniform(-8, 8):.1e}") for _ in range(rows)]
            dv = [round(rng.uniform(-1, 1), 1) for _ in v]
            h = mp.mpf(10) ** -45
            s, ahead = (project([x + step * d for x, d in zip(v, dv, strict=True)]) for step in (0 * h, h))
            results = {
                "s": s,
                "y": [a - b for a, b in zip(s, v, strict=True)],
                "ds": [(a - b) / h for a, b in zip(ahead, s, strict=True)],
            }
            line = {"kind": kind, "parameters": parameters, "v": v, "dv": dv}
            for name, values in results.items():
                line[name] = [float(x) if abs(x) > 1e-40 else 0 for x in values]
            lines.append(json.dumps(line, separators=(",", ":")))
    print("[\n" + ",\n".join(lines) + "\n]")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 8)
