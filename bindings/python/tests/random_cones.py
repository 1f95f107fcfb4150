"""Random problems over every cone whose outcome is known. The cones here are plain NumPy, from their definitions."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from planted import pack, unpack


@dataclass
class Cone:
    """A cone's entry in the dictionary, orthogonal points on its boundary and its dual's, and points inside them."""

    key: str
    entry: object
    s: np.ndarray
    y: np.ndarray
    inside: np.ndarray
    dual_inside: np.ndarray
    holds: Callable
    dual_holds: Callable

    def dual(self, key, entry):
        return Cone(key, entry, self.y, self.s, self.dual_inside, self.inside, self.dual_holds, self.holds)


def self_dual(key, entry, s, y, inside, holds):
    return Cone(key, entry, np.array(s), np.array(y), np.array(inside), np.array(inside), holds, holds)


def zero(rng):
    n = int(rng.integers(1, 4))
    none = np.zeros(n)
    return Cone("z", n, none, rng.normal(size=n), none, none, lambda v: None, lambda v: True)


def nonnegative(rng):
    v = rng.normal(size=rng.integers(1, 9))
    return self_dual("l", len(v), v.clip(0), (-v).clip(0), np.ones(len(v)), lambda v: v.min() >= 0)


def box(rng):
    lower = rng.normal(size=3)
    upper = lower + rng.uniform(0.1, 2, 3)
    s, y = np.array([1, lower[0], upper[1], (lower[2] + upper[2]) / 2]), np.array([upper[1] - lower[0], 1, -1, 0])

    def holds(v):
        return v[0] >= 0 and np.all(v[0] * lower <= v[1:]) and np.all(v[1:] <= v[0] * upper)

    def dual_holds(v):
        return v[0] + np.minimum(v[1:] * lower, v[1:] * upper).sum() >= 0

    return Cone("b", (lower, upper), s, y, np.r_[1, (lower + upper) / 2], np.eye(4)[0], holds, dual_holds)


def second_order(rng):
    u = rng.normal(size=rng.integers(1, 7))
    t = np.linalg.norm(u)
    return self_dual("q", len(u) + 1, [t, *u], [t, *-u], [1, *0 * u], lambda v: v[0] >= np.linalg.norm(v[1:]))


def rotated(rng):
    u, t = rng.normal(size=rng.integers(1, 5)), rng.lognormal()
    r = u @ u / (2 * t)

    def holds(v):
        return v[0] >= 0 and 2 * v[0] * v[1] >= v[2:] @ v[2:]

    return self_dual("r", len(u) + 2, [t, r, *u], [r, t, *-u], [1, 1, *0 * u], holds)


def halves(matrix):
    values, vectors = np.linalg.eigh(matrix + matrix.conj().T)
    return [(vectors * part.clip(0)) @ vectors.conj().T for part in (values, -values)]


def psd(rng):
    n = int(rng.integers(2, 6))
    s, y = map(pack, halves(rng.normal(size=(n, n))))
    return self_dual("s", n, s, y, pack(np.eye(n)), lambda v: np.linalg.eigvalsh(unpack(v))[0] >= 0)


def hermitian(rng):
    n = int(rng.integers(2, 4))
    places = [(i, j, part) for j in range(n) for i in range(j, n) for part in ([1] if i == j else [1, 1j])]

    def packed(matrix):
        return [(matrix[i, j] / part).real * (1 if i == j else np.sqrt(2)) for i, j, part in places]

    def holds(v):
        lower = np.zeros((n, n), complex)
        for value, (i, j, part) in zip(v, places, strict=True):
            lower[i, j] += value * part / (1 if i == j else np.sqrt(2))
        return np.linalg.eigvalsh(lower)[0] >= 0

    s, y = map(packed, halves(rng.normal(size=(n, n)) + 1j * rng.normal(size=(n, n))))
    return self_dual("cs", n, s, y, packed(np.eye(n)), holds)


def exponential(rng):
    rho, inside = rng.normal(), np.array([-1.0, 1, 1])

    def holds(v):
        return min(v[1:]) > 0 and v[0] <= v[1] * np.log(v[2] / v[1])

    s, y = np.array([rho, 1, np.exp(rho)]), np.array([-1, rho - 1, np.exp(-rho)])
    return Cone("ep", 1, s, y, inside, inside, holds, lambda v: holds([v[0] - v[1], -v[0], v[2]]))


def generalized_power(rng, heads=3, tail=2):
    a, u, w = rng.dirichlet(np.full(heads, 2)), rng.lognormal(size=heads), rng.normal(size=tail)
    mean, inside = np.prod(u**a), np.r_[np.ones(heads), 0 * w]
    w /= np.linalg.norm(w)

    def holds(v, divisors=1):
        return v[:heads].min() >= 0 and np.prod((v[:heads] / divisors) ** a) >= np.linalg.norm(v[heads:])

    s, y = np.r_[u, mean * w], np.r_[a * mean / u, -w]
    return Cone("pnd", (a.tolist(), tail), s, y, inside, inside, holds, lambda v: holds(v, a))


def power(rng):
    cone = generalized_power(rng, 2, 1)
    a = cone.entry[0][0]
    return replace(cone, key="p", entry=a) if rng.random() < 0.5 else cone.dual("p", -a)


def dual_exponential(rng):
    return exponential(rng).dual("ed", 1)


# In the order of the rows. The first three may appear only once.
KINDS = [zero, nonnegative, box, second_order, rotated, psd, hermitian, exponential, dual_exponential, power]
KINDS += [generalized_power]


@dataclass
class Drawn:
    """A problem, its outcome, and its optimal value if it has one."""

    A: np.ndarray
    b: np.ndarray
    c: np.ndarray
    P: np.ndarray
    cones: list
    outcome: str
    value: float

    def dictionary(self):
        cones = {}
        for cone in self.cones:
            if cone.key == "b":
                cones["bl"], cones["bu"] = cone.entry
            elif cone.key in ("z", "l", "ep", "ed"):
                cones[cone.key] = cones.get(cone.key, 0) + cone.entry
            else:
                cones.setdefault(cone.key, []).append(cone.entry)
        return cones

    def contains(self, v, slack, dual=False):
        """Whether v is in the cones, or their duals, once it has moved so far inwards."""
        parts = np.split(v, np.cumsum([len(cone.s) for cone in self.cones])[:-1])
        for cone, part in zip(self.cones, parts, strict=True):
            if dual:
                held = cone.dual_holds(part + slack * cone.dual_inside)
            else:
                held = abs(part).max() <= slack if cone.key == "z" else cone.holds(part + slack * cone.inside)
            if not held:
                return False
        return True

    def row_factors(self, rng, decades):
        """Return factors for the rows that keep each cone."""
        sizes = [(len(cone.s), len(cone.s) if cone.key in "zl" else 1) for cone in self.cones]
        return np.concatenate([np.broadcast_to(10 ** rng.uniform(-decades, decades, free), n) for n, free in sizes])


def sides(cone, rng, degenerate):
    """Return complementary s and y, which are not strictly so if degenerate."""
    none = 0 * cone.s
    pairs = [(cone.s, cone.y), (cone.s, cone.y), (cone.s + cone.inside, none), (none, cone.y + cone.dual_inside)]
    pairs += [(cone.s, none), (none, cone.y)] * degenerate
    s, y = pairs[rng.integers(len(pairs))]
    return s * rng.lognormal(), y * rng.lognormal()


def draw(rng, outcome):
    """Return a problem that is "solved", "degenerate", "infeasible" or "unbounded"."""
    chosen = np.sort(rng.choice(len(KINDS), rng.integers(1, 7)))
    cones = [KINDS[k](rng) for at, k in enumerate(chosen) if k > 2 or k not in chosen[:at]]
    s, y = map(np.concatenate, zip(*(sides(cone, rng, outcome == "degenerate") for cone in cones), strict=True))
    inside, dual_inside = (
        np.concatenate([getattr(cone, name) for cone in cones]) for name in ("inside", "dual_inside")
    )
    m = len(s)
    n = int(rng.integers(2, m + 4))
    A = rng.normal(size=(m, n)) * (rng.random((m, n)) < rng.choice([0.3, 1]))
    root, x = rng.normal(size=(rng.choice([0, 0, 1, n]), n)), rng.normal(size=n)
    if outcome == "degenerate":
        A[rng.integers(m)], A[:, rng.integers(n)] = A[rng.integers(m)], A[:, rng.integers(n)]
    if outcome == "infeasible":
        # The dual stays strictly feasible, so that infeasibility is the only true verdict.
        ray = np.concatenate([cone.y + rng.integers(2) * cone.dual_inside for cone in cones])
        ray += dual_inside * (not ray.any())
        A, y = A - np.outer(ray, ray @ A) / (ray @ ray), y + dual_inside
        s -= ray * (ray @ s / (ray @ ray) + 10 ** rng.uniform(-3, 0))
    if outcome == "unbounded":
        ray, slack = rng.normal(size=n), np.concatenate([cone.s + rng.integers(2) * cone.inside for cone in cones])
        ray /= np.linalg.norm(ray)
        A, root, s = A - np.outer(A @ ray + slack, ray), root - np.outer(root @ ray, ray), s + inside
    A[abs(A) < 1e-12] = 0
    P = root.T @ root
    c = -P @ x - A.T @ y
    if outcome == "unbounded":
        c -= ray * (c @ ray + 10 ** rng.uniform(-3, 0))
    b = A @ x + s
    b[abs(b) < 1e-12], c[abs(c) < 1e-12] = 0, 0
    return Drawn(A, b, c, P, cones, outcome, x @ P @ x / 2 + c @ x)
