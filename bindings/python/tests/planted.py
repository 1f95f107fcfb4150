"""Problems with a known solution, and their derivatives from the unreduced optimality conditions."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

import dopt


def pack(matrix):
    """SCS's packing: the lower triangle by columns, off-diagonals times √2."""
    j, i = np.triu_indices(len(matrix))
    return matrix[i, j] * np.where(i == j, 1, np.sqrt(2))


def unpack(vector):
    order = int(np.sqrt(2 * len(vector)))
    j, i = np.triu_indices(order)
    matrix = np.zeros((order, order))
    matrix[i, j] = matrix[j, i] = vector / np.where(i == j, 1, np.sqrt(2))
    return matrix


def second_order_jacobian(v):
    t, norm = v[0], np.linalg.norm(v[1:])
    if norm <= abs(t):
        return np.eye(len(v)) * (t > 0)
    u = v[1:] / norm
    rest = (1 + t / norm) * np.eye(len(u)) - t / norm * np.outer(u, u)
    return np.block([[np.ones((1, 1)), u[None]], [u[:, None], rest]]) / 2


def psd_jacobian(v):
    e, V = np.linalg.eigh(unpack(v))
    ratio = np.add.outer(np.maximum(e, 0), np.maximum(e, 0)) / np.add.outer(abs(e), abs(e))
    return np.array([pack(V @ (ratio * (V.T @ unpack(unit) @ V)) @ V.T) for unit in np.eye(len(v))])


def blocks(cones):
    """Yield each cone's rows and the Jacobian of its projection, as a function."""
    yield cones.get("z", 0), lambda v: np.zeros((len(v), len(v)))
    yield cones.get("l", 0), lambda v: np.diag(1.0 * (v > 0))
    yield from ((size, second_order_jacobian) for size in cones.get("q", []))
    yield from ((order * (order + 1) // 2, psd_jacobian) for order in cones.get("s", []))


def jacobian(cones, v):
    sizes, functions = zip(*blocks(cones), strict=True)
    parts = np.split(v, np.cumsum(sizes)[:-1])
    return scipy.linalg.block_diag(*(function(part) for function, part in zip(functions, parts, strict=True)))


@dataclass
class Planted:
    A: np.ndarray
    b: np.ndarray
    c: np.ndarray
    cones: dict
    x: np.ndarray
    y: np.ndarray
    s: np.ndarray
    P: np.ndarray | None

    def reduce(self, **changes):
        return dopt.reduce(**vars(self) | changes)

    def solve(self, **changes):
        return dopt.solve(**{name: getattr(self, name) for name in ("A", "b", "c", "cones", "P")} | changes)

    def conditions(self):
        """Return the linearised conditions' matrix in (dx, dv), and the map from those to (dx, dy, ds)."""
        m, n = self.A.shape
        J = jacobian(self.cones, self.s - self.y)
        P = np.zeros((n, n)) if self.P is None else self.P
        matrix = np.block([[P, self.A.T @ (J - np.eye(m))], [self.A, J]])
        return matrix, scipy.linalg.block_diag(np.eye(n), np.vstack([J - np.eye(m), J]))

    def jvp(self, dA, db, dc, dP):
        matrix, output = self.conditions()
        right = np.concatenate([-(dP + dP.T) / 2 @ self.x - dA.T @ self.y - dc, db - dA @ self.x])
        return np.split(output @ np.linalg.solve(matrix, right), [len(dc), len(dc) + len(db)])

    def vjp(self, dx, dy, ds):
        matrix, output = self.conditions()
        u, w = np.split(np.linalg.solve(matrix.T, output.T @ np.concatenate([dx, dy, ds])), [len(dx)])
        return -np.outer(self.y, u) - np.outer(w, self.x), w, -u, -(np.outer(u, self.x) + np.outer(self.x, u)) / 2

    def direction(self, seed=0):
        rng, (m, n) = np.random.default_rng(seed), self.A.shape
        return [rng.normal(size=shape) for shape in ((m, n), m, n, (n, n))]

    def seed(self, seed=0):
        rng, (m, n) = np.random.default_rng(seed), self.A.shape
        return [rng.normal(size=size) for size in (n, m, m)]


MIXED = {"z": 2, "l": 6, "q": [4, 3, 5], "s": [3, 4]}


def plant(cones=MIXED, seed=0, quadratic=True, v=None, A=None, density=1.0):
    """Pick x and v = s − y, and make the data fit. n is such that the solution is regular."""
    rng = np.random.default_rng(seed)
    m = sum(size for size, _ in blocks(cones))
    v = rng.normal(size=m) if v is None else np.asarray(v, float)
    J = jacobian(cones, v)
    if A is None:
        weights = np.linalg.eigvalsh(J)
        pinned, active = np.sum(weights < 1e-12), np.sum(weights < 1 - 1e-12)
        n = pinned + 3 if quadratic else (pinned + active + 1) // 2
        A = rng.normal(size=(m, n)) * (rng.random((m, n)) < density)
    n = A.shape[1]
    root, x = rng.normal(size=(n, n)), rng.normal(size=n)
    P = root @ root.T / n + np.eye(n) if quadratic else None
    s = J @ v  # a projection onto a cone is positively homogeneous
    return Planted(A, A @ x + s, -A.T @ (s - v) - (P @ x if quadratic else 0), cones, x, s - v, s, P)


def dense(matrix):
    return matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)


def assert_close(got, want, tolerance=1e-9):
    """Compare tuples of arrays, relative to the norm of the whole. None on both sides is skipped."""
    pairs = [(dense(g), dense(w)) for g, w in zip(got, want, strict=True) if g is not None or w is not None]
    assert [g.shape for g, _ in pairs] == [w.shape for _, w in pairs]
    error, size = (
        np.sqrt(sum(np.sum(part**2) for part in parts)) for parts in zip(*((g - w, w) for g, w in pairs), strict=True)
    )
    assert error <= tolerance * size, f"relative error {error / size:.1e}"
