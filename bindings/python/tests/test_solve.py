"""Forward solvers, polish and warm starts."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from planted import assert_close, pack, plant

import dopt
from dopt import _forward
from dopt._batch import Batch
from dopt._call import Options
from dopt._cones import parse
from dopt._pattern import Pattern
from dopt._structure import Data, Structure

pytestmark = pytest.mark.filterwarnings("error::dopt.DerivativeWarning")

PROBLEM = plant()
SOLVERS = ["clarabel", "scs"]
EVERY_CONE = {
    "z": 1,
    "l": 3,
    "bl": [-1, -np.inf, 0.5],
    "bu": [1, 2, np.inf],
    "q": [3, 1],
    "r": [4, 2],
    "s": [3, 3, 4],
    "cs": [3, 2, 2],
    "ep": 2,
    "ed": 2,
    "p": [0.3, -0.4, -0.4],
    "pnd": [[0.2, 0.3, 0.5], ([0.6, 0.4], 2)],
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("solver", SOLVERS)
def test_every_cone_reaches_every_solver(solver, seed):
    # Without polish, the residual is the core's verdict on the conversion alone.
    m = parse(EVERY_CONE).rows
    v, b = np.random.default_rng(seed).normal(size=m), np.zeros(m)
    b[2] = np.inf
    args = {"eps": 1e-9} if solver == "scs" else {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11}
    reduction = dopt.solve(-sp.eye(m), b, -v, EVERY_CONE, P=sp.eye(m), solver=solver, solver_args=args, polish=False)
    assert reduction.report.kkt_residual < 1e-5
    assert (reduction.report.source, reduction.report.newton_steps) == (solver, 0)
    assert reduction.s[2] == np.inf


@pytest.mark.parametrize("quadratic", [True, False])
@pytest.mark.parametrize(("solver", "args"), [(None, None), ("CLARABEL", None), ("scs", {"eps": 1e-4})])
def test_polished_solutions_give_exact_gradients(solver, args, quadratic):
    problem = plant(quadratic=quadratic)
    reduction = problem.solve(solver=solver, solver_args=args)
    assert_close([reduction.x, reduction.y, reduction.s], [problem.x, problem.y, problem.s])
    assert_close(reduction.vjp(*problem.seed(), wrt="AbcP"), problem.vjp(*problem.seed()), 1e-8)


def test_default_solver_follows_the_problem_and_the_settings():
    M = np.random.default_rng(0).normal(size=(30, 30))
    large = dopt.solve(-sp.eye(465), np.zeros(465), pack(M + M.T), {"s": [30]}, P=sp.eye(465))
    assert large.report.source == "scs"
    assert large.report.kkt_residual < 1e-10
    for args, name in ((None, "clarabel"), ({"eps": 1e-6}, "scs"), ({"tol_feas": 1e-9}, "clarabel")):
        assert PROBLEM.solve(solver_args=args).report.source == name


def test_rough_default_is_solved_again(monkeypatch):
    def hasty_first(*arguments):
        first, *rest = plan(*arguments)
        return [plan(arguments[0], "scs", {"max_iters": 3}, True)[0]._replace(limited=False), first, *rest]

    plan = _forward.plan
    monkeypatch.setattr(_forward, "plan", hasty_first)
    reduction = PROBLEM.solve(polish=False)
    assert reduction.report.source == "clarabel"
    assert_close([reduction.x], [PROBLEM.x], 1e-3)


@pytest.mark.parametrize("args", [{"max_iter": 2}, {"max_iters": 5}])
def test_iteration_limit_returns_the_point(args):
    with pytest.warns(dopt.DerivativeWarning, match="rough"):
        reduction = PROBLEM.solve(solver_args=args)
    assert 1e-4 < np.linalg.norm(reduction.x - PROBLEM.x) < np.inf


@pytest.mark.parametrize("solver", [None, *SOLVERS])
@pytest.mark.parametrize(("b", "status"), [([-2, 1], "infeasible"), ([np.inf, 1], "unbounded")])
def test_no_solution_is_an_error(b, status, solver):
    with pytest.raises(dopt.SolverError, match=f"^the problem is {status}") as caught:
        dopt.solve([[-1], [1]], b, [1], {"l": 2}, solver=solver)
    assert pickle.loads(pickle.dumps(caught.value)).status == status


@pytest.mark.parametrize("solver", [None, *SOLVERS])
def test_concave_objective_is_an_error(solver):
    with pytest.raises((dopt.InputError, dopt.SolverError), match="positive semidefinite"):
        dopt.solve([[-1], [1]], [1, 1], [0], {"l": 2}, P=[[-1]], solver=solver)


@pytest.mark.parametrize("parts", [2, 3, None])
def test_callable_gets_copies_in_the_packages_conventions(parts):
    def mine(A, b, c, cones, P, note):
        assert (A.format, P.format, cones, note) == ("csc", "csc", PROBLEM.cones, "hello")
        assert_close([A, b, c, P], [PROBLEM.A, PROBLEM.b, PROBLEM.c, PROBLEM.P], 1e-15)
        A.data[:] = b[:] = c[:] = P.data[:] = 0
        return (PROBLEM.x, PROBLEM.y, PROBLEM.s)[:parts] if parts else (PROBLEM.x, None)

    reduction = PROBLEM.solve(P=sp.triu(PROBLEM.P), solver=mine, solver_args={"note": "hello"})
    assert reduction.report.source == "mine"
    assert_close(reduction.vjp(*PROBLEM.seed())[:3], PROBLEM.vjp(*PROBLEM.seed())[:3])


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"solver": 3}, dopt.InputError, "solver is 3"),
        ({"solver_args": [1]}, dopt.InputError, "solver_args is a list"),
        ({"solver": "clarabel", "solver_args": {"nonsense": 1}}, dopt.InputError, "solver_args.*nonsense"),
        ({"solver": "scs", "solver_args": {"nonsense": 1}}, dopt.InputError, "solver_args.*nonsense"),
        ({"solver": lambda *_, P: PROBLEM.x}, dopt.InputError, r"must return \(x, y\)"),
        ({"solver": lambda *_, P: (PROBLEM.y, PROBLEM.y)}, dopt.InputError, "the x from solver"),
        ({"solver": lambda *_, P: (PROBLEM.x, -PROBLEM.y), "polish": False}, dopt.InputError, "sign|negated"),
        ({"solver": lambda *_, P: (PROBLEM.x * np.nan, None)}, dopt.SolverError, "not finite"),
        ({"solver": lambda *_, P: 1 / 0}, ZeroDivisionError, "division"),
        ({"warm_start": True}, dopt.InputError, "warm_start is a bool"),
    ],
)
def test_bad_solver_is_named(changes, error, message):
    with pytest.raises(error, match=message):
        PROBLEM.solve(**changes)


def test_warm_start_solves_nearby_problems_without_the_solver():
    def forbidden(*_, **__):
        raise AssertionError("the solver was called")

    previous, c = PROBLEM.solve(), PROBLEM.c * 1.01
    warm, cold = PROBLEM.solve(c=c, warm_start=previous, solver=forbidden), PROBLEM.solve(c=c)
    assert (warm.report.source, warm.report.resolved, cold.report.resolved) == ("resolve", True, False)
    assert_close([warm.x, *warm.vjp(*PROBLEM.seed())], [cold.x, *cold.vjp(*PROBLEM.seed())], 1e-8)
    assert_close(previous.vjp(*PROBLEM.seed()), PROBLEM.vjp(*PROBLEM.seed()))


def test_warm_start_must_fit_but_may_be_closed():
    with pytest.raises(dopt.InputError, match="warm_start has other sizes"):
        PROBLEM.solve(warm_start=plant({"l": 3}).reduce())
    closed = PROBLEM.reduce()
    closed.close()
    assert PROBLEM.solve(warm_start=closed).report.source == "clarabel"


INTERVALS = Structure(Pattern((2, 1)), {"l": 2}, Pattern((1, 1)))


def nearest_to_zero(intervals, structure=INTERVALS, **options):
    data = Data(np.array([-1.0, 1]), np.array(intervals) * [-1, 1], np.zeros(1), np.ones(1))
    return _forward.solve(structure, data, keep_going=True, **options)


def test_batch_falls_back_item_by_item():
    first = nearest_to_zero([[1, 2], [2, 1], [3, 4], [1, 2]])
    second = nearest_to_zero([[1.1, 2], [2, 3], [4, 3], [np.nan, 2]], warm_start=first)
    assert second.status == ["solved", "solved", "infeasible", "invalid"]
    assert second.source[:2] == ["resolve", "clarabel"]
    assert_allclose(second.solution.x[:, 0], [1.1, 2, np.nan, np.nan])
    change = second.jvp(db=np.array([-1.0, 0]), want="x", index=[1, 1, 2, 0])
    assert_allclose(change.parts[0][:, 0], [1, 1, 0, 1])


def test_every_item_has_its_own_error_and_its_own_solves():
    data = Data(np.array([-1.0, 1]), np.array([[-1, 2], [np.nan, 2], [-1, 2], [-1, 2]]), np.zeros(1), np.ones(1))
    batch = Batch.reduce(INTERVALS, data, np.array([[1.0], [1], [np.inf], [1]]), np.array([1.0, 0]), keep_going=True)
    assert {i: str(error).split()[0] for i, error in batch.errors.items()} == {1: "b[0]", 2: "x[0]"}
    batch.vjp(np.ones(1), want="b")
    batch.jvp(db=np.ones(2), index=[3, 3])
    assert [[solve.kind for solve in batch.report(i).solves] for i in (0, 3)] == [["vjp"], ["vjp", "jvp", "jvp"]]


def test_solvers_see_no_stored_zeros_which_keep_their_gradients():
    def mine(A, b, c, cones, P):
        assert (A.nnz, P.nnz) == (1, 2)
        return [1, 2], [1]

    A, P = sp.csc_array(([-1.0, 0], [0, 0], [0, 1, 2])), sp.csc_array(([1.0, 0, 1], [0, 0, 1], [0, 1, 3]))
    reduction = dopt.solve(A, [-1], [0, -2], {"l": 1}, P=P, solver=mine)
    assert_allclose(reduction.vjp([1, 0]).A.data, [1, 2])  # x₁ = (b − A₂x₂)/A₁


def test_re_solving_backs_off_while_it_fails(monkeypatch):
    tried = []

    def failing(self, previous, data, options):
        tried.append(bool(previous[0]))
        resolve(self, 0 * previous, data, options)

    resolve = Batch.resolve
    monkeypatch.setattr(Batch, "resolve", failing)
    batch = nearest_to_zero([[1, 2]])
    for _ in range(60):
        batch = nearest_to_zero([[1, 2]], warm_start=batch)
    assert np.flatnonzero(tried).tolist() == [0, 1, 8, 24, 56]


def test_batch_in_which_every_item_fails_has_zero_derivatives():
    batch = nearest_to_zero([[2, 1], [3, 1]])
    assert np.isnan(batch.solution.value).all()
    assert not batch.vjp(np.ones(1), want="b").parts[1].any()
    assert not batch.value_gradient("b").parts[1].any()


def test_lazy_batch_is_factored_by_its_first_derivative():
    batch = nearest_to_zero([[1, 2]], pickle.loads(pickle.dumps(INTERVALS)), options=Options(lazy=True))
    assert batch.report(0).primal_unique is None
    assert_allclose(batch.vjp(np.ones(1), want="b").parts[1], [[-1, 0]], atol=1e-7)
    assert batch.report(0).primal_unique is True
