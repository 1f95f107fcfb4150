"""Derivatives against the unreduced optimality conditions."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from planted import MIXED, assert_close, pack, plant

import dopt

pytestmark = pytest.mark.filterwarnings("error::dopt.DerivativeWarning")


def assert_exact(problem, reduction):
    direction, seed = problem.direction(), problem.seed()
    assert_close(reduction.jvp(*direction), problem.jvp(*direction))
    assert_close(reduction.vjp(*seed, wrt="AbcP"), problem.vjp(*seed))


@pytest.mark.parametrize("method", ["auto", "condensed", "sparse"])
@pytest.mark.parametrize("quadratic", [True, False])
@pytest.mark.parametrize("cones", [{"z": 2, "l": 9}, {"q": [5, 3, 8, 1, 2]}, {"s": [6]}, MIXED], ids=str)
def test_planted_problem(cones, quadratic, method):
    problem = plant(cones, quadratic=quadratic)
    reduction = problem.reduce(method=method)
    assert_exact(problem, reduction)
    assert method in ("auto", reduction.report.method)


@pytest.mark.parametrize("method", ["auto", "condensed", "cone_variables", "sparse"])
@pytest.mark.parametrize("eigenvalues", [[3, 2, 1, -1, -2, -3], [1, 1, 1, -2, -2, -2], [2, 1, -1, -1, -1, -1]], ids=str)
def test_matrix_variable_with_repeated_eigenvalues(eigenvalues, method):
    rng = np.random.default_rng(1)
    V = np.linalg.qr(rng.normal(size=(6, 6)))[0]
    v = np.concatenate([rng.normal(size=9), pack(V * eigenvalues @ V.T)])
    A = np.vstack([rng.normal(size=(9, 21)), -np.eye(21)])
    problem = plant({"z": 9, "s": [6]}, quadratic=False, v=v, A=A)
    assert_exact(problem, problem.reduce(method=method))


def test_second_order_apex_boundary_and_interior():
    problem = plant({"q": [3, 3, 3]}, v=[-2, 1, 0.5, 0.3, 1, -1, 2, 1, 0.5])
    reduction = problem.reduce()
    assert_exact(problem, reduction)
    assert [cone[2:5] for cone in reduction.report.cones] == [(3, 0, 0), (1, 1, 1), (0, 0, 3)]


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    cones=st.fixed_dictionaries(
        {
            "z": st.integers(1, 3),
            "l": st.integers(0, 6),
            "q": st.lists(st.integers(1, 7), max_size=3),
            "s": st.lists(st.integers(1, 5), max_size=2),
        }
    ),
    seed=st.integers(0, 10**6),
    quadratic=st.booleans(),
    layout=st.sampled_from([np.ascontiguousarray, np.asfortranarray, sp.csc_array]),
    method=st.sampled_from(["auto", "condensed", "sparse"]),
)
def test_any_mix_of_cones(cones, seed, quadratic, layout, method):
    problem = plant(cones, seed, quadratic)
    assume(np.linalg.cond(problem.conditions()[0]) < 1e4)
    assert_exact(problem, problem.reduce(A=layout(problem.A), method=method))


def test_several_right_hand_sides_equal_one_at_a_time():
    problem = plant()
    reduction = problem.reduce(A=sp.csr_array(problem.A))
    directions, seeds = [problem.direction(k) for k in range(3)], [problem.seed(k) for k in range(3)]
    dA, db, dc, dP = map(np.array, zip(*directions, strict=True))
    changes = reduction.jvp(dA, db, dc, dP)
    listed = reduction.jvp([sp.csr_array(d) for d in dA], db, dc, [sp.triu((d + d.T) / 2) for d in dP])
    gradients = reduction.vjp(*map(np.array, zip(*seeds, strict=True)))
    assert_close(listed, changes)
    for k in range(3):
        assert_close([part[k] for part in changes], problem.jvp(*directions[k]))
        assert_close([part[k] for part in gradients], problem.vjp(*seeds[k]))


def test_a_direction_without_the_leading_axis_goes_with_each_of_the_others():
    problem = plant()
    reduction, (dA, db, _, _) = problem.reduce(), problem.direction()
    dc = np.eye(len(problem.c))
    assert_close([part[4] for part in reduction.jvp(dA, db, dc)], reduction.jvp(dA, db, dc[4]))
    assert reduction.jvp(dc=dc[:0]).x.shape == (0, len(dc))


def test_only_the_parts_named_are_returned():
    problem = plant(quadratic=False)
    reduction, seed = problem.reduce(), problem.seed()
    _, b, c, _ = problem.vjp(*seed)
    assert_close(reduction.vjp(*seed, wrt=("b", "c")), (None, b, c, None))
    assert reduction.vjp(*seed).P is None


@pytest.mark.parametrize("quadratic", [True, False])
def test_value_gradient_equals_the_chain_rule_through_x(quadratic):
    problem = plant(quadratic=quadratic)
    reduction, x = problem.reduce(), problem.x
    Px = problem.P @ x if quadratic else 0 * x
    through = reduction.vjp(Px + problem.c, wrt="AbcP")
    total = through.A, through.b, through.c + x, through.P + np.outer(x, x) / 2
    assert_close(reduction.value_gradient(wrt="AbcP"), total, 1e-10)
    assert reduction.value == pytest.approx(x @ Px / 2 + problem.c @ x, rel=1e-12)


@pytest.mark.parametrize("quadratic", [True, False])
def test_reduced_qp_has_the_same_solution_and_derivative(quadratic):
    problem = plant(quadratic=quadratic)
    Q, q, E, f, C, H = problem.reduce().reduced_qp()
    A, (_, db, dc, _), n = problem.A, problem.direction(), len(q)
    assert_close([E, Q], [C @ A, (problem.P if quadratic else 0) - A.T @ H @ A])

    system = np.block([[Q, E.T], [E, np.zeros((len(f), len(f)))]])
    x = np.linalg.solve(system, np.concatenate([-q, f]))[:n]
    dx = np.linalg.solve(system, np.concatenate([-dc - A.T @ H @ db, C @ db]))[:n]
    assert_close([x, dx], [problem.x, problem.jvp(0 * A, db, dc, 0 * Q)[0]])


def test_missing_multipliers_and_slacks_are_recovered():
    problem = plant()
    reduction = problem.reduce(y=None, s=None)
    assert_close([reduction.y, reduction.s], [problem.y, problem.s])
    assert_exact(problem, reduction)


def test_nonlinear_program_agrees_with_its_conic_form():
    # The point of the disc ‖z‖² ≤ r nearest to a, with G = r − ‖z‖².
    a, r, da = np.array([3.0, 4.0]), 4.0, np.array([0.3, -1.0])
    z, y = np.array([1.2, 1.6]), 0.75
    conic = dopt.solve(-np.eye(3, 2, -1), [np.sqrt(r), 0, 0], -a, {"q": [3]}, P=np.eye(2))
    want = conic.jvp(db=[1 / (2 * np.sqrt(r)), 0, 0], dc=-da).x
    for multiplier, gradient in ((y, None), (None, z - a)):
        nlp = dopt.reduce_nlp((1 + 2 * y) * np.eye(2), [-2 * z], [0], {"l": 1}, z, multiplier, gradient=gradient)
        assert_close([nlp.jvp(db=[1], dc=-da).x], [want])
        adjoint = nlp.vjp([1, 0])
        assert adjoint.A is None
        assert adjoint.b[0] - adjoint.c @ da == pytest.approx(want[0])
