"""Forward solvers, polish and warm starts."""

import pickle
import sys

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
from dopt._solvers import Choice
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


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.recent_solver), 2])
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


@pytest.mark.parametrize(
    ("args", "name"),
    [
        (None, "dopt"),
        ({"verbose": False}, "dopt"),
        ({"max_iterations": 90, "time_limit": 60}, "dopt"),
        ({"time_limit": 60}, "dopt"),
        ({"eps": 1e-6}, "scs"),
        ({"eps": 1e-6, "time_limit": 60}, "scs"),
        ({"max_iters": 9000}, "scs"),
        ({"tol_feas": 1e-9}, "clarabel"),
        ({"max_iter": 90}, "clarabel"),
    ],
)
def test_default_solver_follows_the_settings(args, name):
    assert PROBLEM.solve(solver_args=args).report.source == name


def statuses(batch):
    failed = {i: getattr(error, "status", "invalid") for i, error in batch.errors.items()}
    return [failed.get(i, "solved") for i in range(batch.count)]


@pytest.fixture
def own_solver_fails(monkeypatch):
    """Makes dOPT's solver give up on every other item, from the first."""

    def failing(self, data, options):
        solve(self, data, options)
        for i in range(0, self.count, 2):
            self.adopt(i, Batch(self.structure, 1), 0)
            self.errors[i] = dopt.SolverError("it gave up")

    solve = Batch.solve
    monkeypatch.setattr(Batch, "solve", failing)


def test_fallback_follows_the_problem_unless_the_own_solver_is_named(own_solver_fails):
    M = np.random.default_rng(0).normal(size=(30, 30))
    large = dopt.solve(-sp.eye(465), np.zeros(465), pack(M + M.T), {"s": [30]}, P=sp.eye(465))
    assert (large.report.source, PROBLEM.solve().report.source) == ("scs", "clarabel")
    assert large.report.kkt_residual < 1e-10
    with pytest.raises(dopt.SolverError, match="it gave up"):
        PROBLEM.solve(solver="dopt")


def test_fallback_is_item_by_item(own_solver_fails):
    batch = nearest_to_zero([[1, 2], [3, 4], [2, 1], [2, 1]])
    assert [batch.report(i).source for i in (0, 1)] == ["clarabel", "dopt"]
    assert statuses(batch) == ["solved", "solved", "infeasible", "infeasible"]
    assert_allclose(batch.solution.x[:2, 0], [1, 3])


def test_rough_fallback_is_solved_again(monkeypatch, own_solver_fails):
    def hasty_first(self, step):
        steps.append(step)
        return attempt(self, step._replace(max_iterations=2) if len(steps) == 1 else step)

    attempt, steps = Choice.attempt, []
    monkeypatch.setattr(Choice, "attempt", hasty_first)
    reduction = PROBLEM.solve(polish=False)
    assert (reduction.report.source, len(steps)) == ("clarabel", 2)
    assert_close([reduction.x], [PROBLEM.x], 1e-3)


def test_a_limit_that_is_not_reached_leaves_the_fallbacks_as_they_are(own_solver_fails):
    assert PROBLEM.solve(solver_args={"max_iterations": 900, "time_limit": 60}).report.source == "clarabel"


def test_a_solver_that_ran_out_of_memory_is_not_run_again(monkeypatch, own_solver_fails):
    def too_large(*_):
        runs.append(1)
        raise MemoryError("Clarabel has no room")

    runs = []
    monkeypatch.setattr("dopt._solvers._clarabel._run", too_large)
    assert (PROBLEM.solve().report.source, len(runs)) == ("scs", 1)


def test_verbose_shows_progress_on_pythons_own_output(capsys):
    PROBLEM.solve()
    assert not capsys.readouterr().out
    PROBLEM.solve(solver_args={"verbose": True})
    assert len(capsys.readouterr().out.splitlines()) > 3


@pytest.mark.parametrize(
    "args",
    [
        {"max_iter": 2},
        {"max_iters": 5},
        {"max_iterations": 2},
        pytest.param(
            {"max_iterations": 99, "time_limit": 1e-9},
            marks=pytest.mark.skipif(sys.platform == "win32", reason="the solve can end within one tick of the clock"),
        ),
    ],
)
def test_iteration_limit_returns_the_point(args):
    with pytest.warns(dopt.DerivativeWarning, match="rough"):
        reduction = PROBLEM.solve(solver_args=args)
    assert 1e-4 < np.linalg.norm(reduction.x - PROBLEM.x) < np.inf


def test_a_stopped_solver_says_so_however_near_it_came():
    with pytest.warns(dopt.DerivativeWarning, match="limit on iterations or time stopped the solver"):
        reduction = PROBLEM.solve(solver_args={"max_iters": 5000, "eps": 0})
    assert reduction.report.kkt_residual < 1e-8
    assert (reduction.report.source, reduction.report.warnings) == ("scs", ("rough",))


@pytest.mark.parametrize("solver", ["dopt", *SOLVERS])
def test_single_precision_data_may_miss_feasibility_by_their_rounding(solver):
    # Transport between two distributions, whose sums differ in float32.
    A = np.vstack([np.kron(np.eye(3), np.ones(3)), np.kron(np.ones(3), np.eye(3)), -np.eye(9)])
    b, c = np.array([0.7, 0.2, 0.1, *[1 / 3] * 3, *[0] * 9], np.float32), [0, 1, 4, 2.5, 0, 1, 1.5, 3, 0]
    assert b[:3].sum(dtype=float) != b[3:].sum(dtype=float)
    plan = dopt.solve(A, b, c, {"z": 6, "l": 9}, solver=solver).x
    assert_allclose(plan, [1 / 3, 1 / 3, 1 / 30, 0, 0, 0.2, 0, 0, 0.1], atol=1e-6)


def test_a_named_solver_that_fails_on_the_rounding_of_single_precision_is_helped_out(monkeypatch):
    monkeypatch.setattr("dopt._solvers._clarabel._run", lambda *_: (None, "NumericalError"))
    A, b, cones = [[1, 0], [0, 1], [1, 1]], np.array([0.1, 0.2, 0.3]), {"z": 3}
    red = dopt.solve(A, b.astype(np.float32), [1, 1], cones, solver="clarabel")
    assert_allclose(red.x, [0.1, 0.2], atol=1e-7)
    assert red.report.source == "dopt"
    with pytest.raises(dopt.SolverError, match="Clarabel failed"):
        dopt.solve(A, b, [1, 1], cones, solver="clarabel")


@pytest.mark.parametrize("solver", ["dopt", *SOLVERS])
@pytest.mark.parametrize("bound", [np.inf, 1e200])
def test_a_bound_beyond_the_largest_number_is_infinite_for_every_solver(solver, bound):
    red = dopt.solve([[-1], [1]], [-2, bound], [1], {"l": 2}, solver=solver)
    assert_allclose([*red.x, *red.vjp(dx=[1]).b], [2, -1, 0])


@pytest.mark.parametrize("solver", ["dopt", *SOLVERS])
def test_a_solution_at_which_every_term_of_the_rows_vanishes(solver):
    red = dopt.solve(-np.eye(2), [0, 0], [1, 1], {"l": 2}, solver=solver)
    assert_allclose([red.x, red.vjp(dx=[1, 0]).b], [[0, 0], [-1, 0]], atol=1e-12)


@pytest.mark.parametrize("solver", [None, *SOLVERS])
@pytest.mark.parametrize(("b", "status"), [([-2, 1], "infeasible"), ([np.inf, 1], "unbounded")])
def test_no_solution_is_an_error(b, status, solver):
    with pytest.raises(dopt.SolverError, match=f"^the problem is {status}") as caught:
        dopt.solve([[-1], [1]], b, [1], {"l": 2}, solver=solver)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.status == status
    if status == "infeasible":  # x ≥ 2 and x ≤ 1 add up to 0 ≤ −1
        assert error.certificate.x is None
        assert_allclose(error.certificate.y, [1, 1], rtol=1e-8)
    else:
        assert error.certificate.y is None
        assert_allclose(error.certificate.x, [-1])


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_a_claim_of_no_solution_needs_a_certificate(status):
    def pessimist(*_, P):
        raise dopt.SolverError("there is none", status)

    with pytest.raises(dopt.SolverError, match=f"pessimist calls the problem {status}, but dOPT's own") as caught:
        PROBLEM.solve(solver=pessimist)
    assert (caught.value.status, caught.value.certificate) == ("failed", None)
    with pytest.raises(dopt.SolverError) as caught:
        dopt.solve([[-1], [1]], [-2, 1], [1], {"l": 2}, solver=pessimist)
    assert caught.value.status == "infeasible"
    assert_allclose(caught.value.certificate.y, [1, 1], rtol=1e-8)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_outside_solvers_own_ray_is_enough_on_cones_that_it_lacks(solver, own_solver_fails):
    # A rotated cone (t, r, u) with t = −1, beside a PSD block in which Clarabel's rows are others.
    A, b = -np.eye(9)[:, 1:], np.array([-1.0, *[0] * 8])
    with pytest.raises(dopt.SolverError) as caught:
        dopt.solve(A, b, np.zeros(8), {"r": [3], "s": [3]}, solver=solver)
    assert_allclose(caught.value.certificate.y, np.eye(9)[0], atol=1e-8)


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
        ({"solver": "dopt", "solver_args": {"eps": 1}}, dopt.InputError, "solver_args has 'eps'"),
        ({"solver": "dopt", "solver_args": {"max_iter": 0}}, dopt.InputError, "max_iter=0"),
        ({"solver": "dopt", "solver_args": {"time_limit": "1"}}, dopt.InputError, "time_limit='1'"),
        ({"smoothing": -1}, dopt.InputError, "smoothing is -1"),
        ({"smoothing": True}, dopt.InputError, "smoothing is True"),
        ({"solver": lambda *_, P: 1 / 0, "c": PROBLEM.c * 1e160}, dopt.InputError, r"c\[0\].*1e\+150"),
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


@pytest.mark.parametrize("solver", [None, "clarabel"])
def test_warm_start_must_fit_but_may_be_closed(solver):
    with pytest.raises(dopt.InputError, match="warm_start has other sizes"):
        PROBLEM.solve(warm_start=plant({"l": 3}).reduce(), solver=solver)
    with pytest.raises(dopt.InputError, match=r"^c\[0\]"):
        PROBLEM.solve(c=PROBLEM.c * np.nan, warm_start=PROBLEM.reduce(), solver=solver)
    closed = PROBLEM.reduce()
    closed.close()
    assert PROBLEM.solve(warm_start=closed, solver=solver).report.source == (solver or "dopt")


INTERVALS = Structure(Pattern((2, 1)), {"l": 2}, Pattern((1, 1)))


def nearest_to_zero(intervals, structure=INTERVALS, **options):
    data = Data(np.array([-1.0, 1]), np.array(intervals) * [-1, 1], np.zeros(1), np.ones(1))
    return _forward.solve(structure, data, keep_going=True, **options)


@pytest.mark.parametrize("solver", [None, "clarabel"])
def test_warm_start_is_item_by_item(solver):
    first = nearest_to_zero([[1, 2], [2, 1], [3, 4], [1, 2]])
    second = nearest_to_zero([[1.1, 2], [2, 3], [4, 3], [np.nan, 2]], warm_start=first, solver=solver)
    assert statuses(second) == ["solved", "solved", "infeasible", "invalid"]
    assert [second.report(i).source for i in (0, 1)] == ["resolve", solver or "dopt"]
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


def test_re_solving_backs_off_after_two_failures(monkeypatch):
    def again(previous):  # |x - 1.5| <= 0.5 as a second-order cone, which the active-set method leaves alone
        data = Data(np.array([0.0, -1]), np.array([[0.5, -1.5]]), np.zeros(1), np.ones(1))
        return _forward.solve(ball, data, warm_start=previous, solver="clarabel")

    ball = Structure(INTERVALS.A, {"q": [2]}, INTERVALS.P)
    resolve, batch, sources = Batch.resolve, again(None), []
    with monkeypatch.context() as patch:
        patch.setattr(Batch, "resolve", lambda self, previous, *rest: resolve(self, 0 * previous, *rest))
        for _ in range(2):
            batch = again(batch)
    for _ in range(8):
        batch = again(batch)
        sources.append(batch.report(0).source)
    assert sources == ["clarabel"] * 6 + ["resolve"] * 2


def test_batch_in_which_every_item_fails_has_zero_derivatives():
    batch = nearest_to_zero([[2, 1], [3, 1]])
    assert np.isnan(batch.solution.value).all()
    assert not batch.vjp(np.ones(1), want="b").parts[1].any()
    assert not batch.value_gradient("b").parts[1].any()


def test_lazy_batch_is_factored_by_its_first_derivative():
    batch = nearest_to_zero(
        [[1, 2]], pickle.loads(pickle.dumps(INTERVALS)), options=Options(lazy=True), solver="clarabel"
    )
    assert batch.report(0).primal_unique is None
    assert_allclose(batch.vjp(np.ones(1), want="b").parts[1], [[-1, 0]], atol=1e-7)
    assert batch.report(0).primal_unique is True
