"""Every cone through the whole library, against closed forms and the solvers' own solutions."""

from typing import Any, NamedTuple

import numpy as np
import pytest
import scipy.sparse as sp
import scs
from numpy.testing import assert_allclose

import dopt

pytestmark = pytest.mark.filterwarnings("error::dopt.DerivativeWarning")

METHODS = ["condensed", "cone_variables", "sparse"]
TIGHT = {
    "scs": {"eps_abs": 1e-12, "eps_rel": 1e-12, "max_iters": 200_000},
    "clarabel": {"tol_gap_abs": 1e-13, "tol_gap_rel": 1e-13, "tol_feas": 1e-13},
}
E, ROOT2, INF = np.e, np.sqrt(2), np.inf


class Face(NamedTuple):
    """A strictly complementary s and y in one cone, with the directions that it should report."""

    name: str
    cones: dict[str, Any]
    s: Any
    y: Any
    pinned: int
    curved: int


def with_dual(name, cones, dual_cones, s, y, pinned, curved):
    """The dual cone has the same face with s and y exchanged, and pinned and free."""
    yield Face(name, cones, s, y, pinned, curved)
    yield Face(f"dual {name}", dual_cones, y, s, 3 - pinned - curved, curved)


def hermitian_outer(u):
    """Pack uuᴴ as SCS does."""
    matrix, packed = np.outer(u, np.conj(u)), []
    for j in range(len(u)):
        below = ROOT2 * matrix[j + 1 :, j]
        packed += [matrix[j, j].real, *np.column_stack([below.real, below.imag]).ravel()]
    return np.array(packed)


def faces():
    yield Face("zero", {"z": 2}, [0, 0], [1, -1], 2, 0)
    yield Face("nonnegative", {"l": 2}, [1, 0], [0, 1], 1, 0)

    box = {"bl": [-1, -INF, 0.5, 2], "bu": [2, 1, INF, 2]}
    yield Face("box side", box, [1, 2, 0, 0.5, 2], [3.5, -1, 0, 1, -1], 3, 0)
    yield Face("box inside", box, [1, 0, -3, 4, 2], [-2, 0, 0, 0, 1], 1, 0)
    yield Face("box base", box, [0, 0, -1, 0, 0], [4, 1, 0, 1, 1], 4, 0)

    yield Face("second-order boundary", {"q": [3]}, [1, 0.6, 0.8], [2, -1.2, -1.6], 1, 1)
    yield Face("rotated boundary", {"r": [4]}, [0.5, 1, 0.6, 0.8], [1, 0.5, -0.6, -0.8], 1, 2)
    yield Face("rotated axis", {"r": [4]}, [1, 0, 0, 0], [0, 2, 0, 0], 1, 2)
    yield Face("rotated apex", {"r": [4]}, [0, 0, 0, 0], [1, 2, 1, 0], 4, 0)
    yield Face("PSD rank 1", {"s": [2]}, [1, ROOT2, 1], [1, -ROOT2, 1], 1, 1)

    u, v, w = (hermitian_outer(np.array(z) / 2) for z in ([1, 1j, 1 + 1j], [1j, 1, 0], [1, 1j, -1 - 1j]))
    yield Face("Hermitian rank 1", {"cs": [3]}, u, 2 * v + w, 4, 4)
    yield Face("Hermitian rank 2", {"cs": [3]}, u + v, w, 1, 4)

    pair = {"ep": 1}, {"ed": 1}
    yield from with_dual("exponential boundary", *pair, [-1, 1, 1 / E], [-1, -2, E], 1, 1)
    yield from with_dual("exponential inside", *pair, [-1, 1, 1], [0, 0, 0], 0, 0)
    yield from with_dual("exponential flat face", *pair, [-1, 0, 2], [0, 1, 0], 1, 0)
    yield from with_dual("exponential edge", *pair, [-1, 0, 0], [0, 1, 2], 2, 0)

    pair = {"p": [0.25]}, {"p": [-0.25]}
    yield from with_dual("power boundary", *pair, [1.6, 0.1, -0.2], [0.125, 6, 4], 1, 1)
    yield from with_dual("power inside", *pair, [1, 2, 0.5], [0, 0, 0], 0, 0)
    yield from with_dual("power blunt edge", *pair, [0, 1, 0], [2, 0, 0], 1, 0)
    yield from with_dual("power sharp edge", *pair, [1, 0, 0], [0, 2, 0], 2, 0)
    yield from with_dual("power round edge", {"p": [0.5]}, {"p": [-0.5]}, [1, 0, 0], [0, 2, 0], 1, 1)

    cone = {"pnd": [([0.25, 0.25, 0.5], 2)]}
    yield Face("generalized boundary", cone, [2, 0.5, 1, 0.6, 0.8], [0.125, 0.5, 0.5, -0.6, -0.8], 1, 3)
    yield Face("generalized apex", cone, [0, 0, 0, 0, 0], [1, 1, 1, 0.5, 0], 5, 0)
    yield Face("generalized blunt face", cone, [0, 1, 2, 0, 0], [1, 0, 0, 0, 0], 1, 0)
    yield Face("generalized round face", cone, [0, 0, 2, 0, 0], [1, 2, 0, 0, 0], 2, 2)
    yield Face("generalized sharp face", cone, [1, 0, 0, 0, 0], [0, 1, 2, 0, 0], 4, 0)


FACES = list(faces())
each_face = pytest.mark.parametrize("face", FACES, ids=lambda face: face.name)


class Planted(NamedTuple):
    A: Any
    b: Any
    c: Any
    cones: dict[str, Any]
    P: Any
    x: Any
    y: Any
    s: Any


def plant(chosen, rng):
    """Return a random strictly convex problem whose solution lies on these faces."""
    order = ["z", "l", "bl", "q", "r", "s", "cs", "ep", "ed", "p", "pnd"]
    chosen = sorted(chosen, key=lambda face: order.index(next(iter(face.cones))))
    cones = {}
    for face in chosen:
        for key, value in face.cones.items():
            cones[key] = cones[key] + value if key in cones else value
    s, y = (np.concatenate([rng.uniform(0.5, 2) * np.array(face[i], float) for face in chosen]) for i in (2, 3))
    n = len(s) + 2
    A, factor, x = rng.standard_normal((len(s), n)), rng.standard_normal((n, n)), rng.standard_normal(n)
    P = factor @ factor.T / n + np.eye(n)
    return Planted(A, A @ x + s, -P @ x - A.T @ y, cones, P, x, y, s)


def direction(p, rng):
    dP = rng.standard_normal(p.P.shape)
    parts = rng.standard_normal(p.A.shape), rng.standard_normal(p.b.shape), rng.standard_normal(p.c.shape), dP + dP.T
    return [part / np.sqrt(len(p.c)) ** part.ndim for part in parts]


def solver_differences(p, move, solver, h):
    """Return (dx, dy) from two tight solves, which dOPT does not touch."""

    def at(t):
        A, b, c, P = (part + t * change for part, change in zip((p.A, p.b, p.c, p.P), move, strict=True))
        red = dopt.solve(A, b, c, p.cones, P=P, solver=solver, solver_args=TIGHT[solver], polish=False)
        return np.concatenate([red.x, red.y])

    return np.split((at(h) - at(-h)) / (2 * h), [len(p.c)])


def assert_close(got, want, tolerance):
    assert np.linalg.norm(np.subtract(got, want)) <= tolerance * np.linalg.norm(want)


@each_face
@pytest.mark.recent_solver
def test_face_agrees_with_differences_of_scs(face):
    rng = np.random.default_rng(1)
    p = plant([face], rng)
    move = direction(p, rng)
    dx, dy = solver_differences(p, move, "scs", 1e-5)
    for method in METHODS:
        red = dopt.reduce(*p[:4], p.x, p.y, p.s, P=p.P, method=method)
        change, report = red.jvp(*move), red.report
        assert_close(np.concatenate([change.x, change.y]), np.concatenate([dx, dy]), 1e-5)
        assert (report.pinned, report.curved, report.weakly_active) == (face.pinned, face.curved, 0)
        assert report.primal_unique and report.dual_unique


@each_face
@pytest.mark.parametrize(("solver", "args"), [("clarabel", {}), ("scs", {"eps_abs": 1e-4, "eps_rel": 1e-4})])
def test_polish_finds_the_face(face, solver, args):
    rng = np.random.default_rng(2)
    p = plant([face], rng)
    move = direction(p, rng)
    exact = dopt.reduce(*p[:4], p.x, p.y, p.s, P=p.P).jvp(*move)
    for method in METHODS:
        red = dopt.solve(*p[:4], P=p.P, solver=solver, solver_args=args, method=method)
        assert_allclose(np.concatenate([red.x, red.y]), np.concatenate([p.x, p.y]), atol=1e-10)
        assert_close(red.jvp(*move).x, exact.x, 1e-8)
        assert red.report.dual_unique


@each_face
@pytest.mark.parametrize("error", [0, 1e-8])
def test_missing_y_is_recovered(face, error):
    rng = np.random.default_rng(3)
    p = plant([face], rng)
    move = direction(p, rng)
    red = dopt.reduce(*p[:4], p.x + error * rng.standard_normal(len(p.x)), None, P=p.P)
    assert_allclose(red.y, p.y, atol=1e-9)
    assert_close(red.jvp(*move).x, dopt.reduce(*p[:4], p.x, p.y, p.s, P=p.P).jvp(*move).x, 1e-8)


def mixture(rng):
    """One random face of each kind of cone."""
    kinds = {}
    for i in rng.permutation(len(FACES)):
        face = FACES[i]
        kinds[next(iter(face.cones)), face.name.startswith("dual")] = face
    return list(kinds.values())


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.recent_solver
def test_all_cones_in_one_problem(seed):
    rng = np.random.default_rng(seed)
    chosen = mixture(rng)
    p = plant(chosen, rng)
    move, seeds = direction(p, rng), [rng.standard_normal(part.shape) for part in (p.x, p.y)]
    dx, dy = solver_differences(p, move, "scs", 1e-5)
    for method in METHODS:
        A = sp.csc_matrix(p.A) if seed % 2 else p.A
        red = dopt.solve(A, *p[1:4], P=p.P, solver="clarabel", method=method)
        change, gradient = red.jvp(*move), red.vjp(*seeds)
        assert_close(change.x, dx, 1e-5)
        assert_close(change.y, dy, 1e-5)
        paired = sum((sp.csr_array(part) * d).sum() for part, d in zip(gradient, move, strict=True))
        assert_allclose(paired, seeds[0] @ change.x + seeds[1] @ change.y, rtol=1e-9)
        assert red.report.kkt_residual < 1e-11
        assert len(red.report.cones) == len(chosen)


NATIVE = [face for face in FACES if not {"r", "pnd"} & set(face.cones)]


@pytest.mark.parametrize("face", NATIVE, ids=lambda face: face.name)
def test_scs_itself_reads_the_cones_alike(face):
    p = plant([face], np.random.default_rng(4))
    data = {"A": sp.csc_matrix(p.A), "b": p.b, "c": p.c, "P": sp.triu(p.P, format="csc")}
    found = scs.solve(data, p.cones, verbose=False, **TIGHT["scs"])
    assert_allclose(np.concatenate([found["s"], found["y"]]), np.concatenate([p.s, p.y]), atol=1e-7)
    assert dopt.reduce(*p[:4], found["x"], found["y"], found["s"], P=p.P).report.kkt_residual < 1e-7


WEAK = [
    ({"bl": [-1], "bu": [2]}, [1, 2], [0, 0]),
    ({"bl": [-1], "bu": [2]}, [0, 0], [2, -1]),
    ({"r": [3]}, [0.5, 1, 1], [0, 0, 0]),
    ({"cs": [2]}, [1, 0, 0, 0], [0, 0, 0, 0]),
    ({"ep": 1}, [0, 1, 1], [0, 0, 0]),
    ({"ep": 1}, [-1, 0, 0], [0, 1, 0]),
    ({"ed": 1}, [0, 0, 0], [-1, 1, 1 / E]),
    ({"p": [0.3]}, [1, 1, 1], [0, 0, 0]),
    ({"p": [-0.3]}, [0, 0, 0], [1, 1, -1]),
    ({"pnd": [[0.2, 0.3, 0.5]]}, [0, 0, 1, 0], [1, 0, 0, 0]),
]


@pytest.mark.parametrize(("cones", "s", "y"), WEAK)
def test_weak_activity_is_reported(cones, s, y):
    rng = np.random.default_rng(5)
    p = plant([Face("weak", cones, s, y, 0, 0)], rng)
    for red in dopt.reduce(*p[:4], p.x, p.y, p.s, P=p.P), dopt.solve(*p[:4], P=p.P, solver="clarabel"):
        assert red.report.weakly_active > 0
        with pytest.warns(dopt.DerivativeWarning, match="kink"):
            red.jvp(*direction(p, rng))
