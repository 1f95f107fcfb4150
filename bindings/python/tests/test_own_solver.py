"""dOPT's own solver against Clarabel and SCS, and against outcomes that are known by construction.

Set DOPT_SEEDS to try more problems.
"""

import os

import numpy as np
import public_data
import pytest
import random_cones

import dopt

SEEDS = int(os.environ.get("DOPT_SEEDS", "60"))
pytestmark = pytest.mark.filterwarnings("ignore::dopt.DerivativeWarning")


def outcome_of(problem, solver, rows=1.0, columns=1.0, cost=1.0, **options):
    """Solve in other units, and return the status and the point or the ray in the problem's own."""
    A, P = np.outer(rows, columns) * problem.A, cost * np.outer(columns, columns) * problem.P
    data = A, rows * problem.b, cost * columns * problem.c, problem.dictionary()
    try:
        with dopt.solve(*data, P=P if P.any() else None, solver=solver, **options) as red:
            exact = red.report.kkt_residual < 1e-11
            return "solved" if exact else "rough", (red.x * columns, red.y * rows / cost, red.s / rows)
    except dopt.SolverError as error:
        if error.status == "infeasible":
            return error.status, error.certificate.y * rows
        if error.status == "unbounded":
            return error.status, error.certificate.x * columns * cost
        return "failed", None


def value_at(problem, x):
    return x @ problem.P @ x / 2 + problem.c @ x


def check(problem, status, found):
    """Check a solution or a certificate from its definition."""
    A, b, c, P = problem.A, problem.b, problem.c, problem.P
    if status in ("solved", "rough"):
        assert problem.outcome in ("solved", "degenerate")
        x, y, s = found
        size = 1 + max(abs(part).max() for part in found)
        slack = (1e-8 if status == "solved" else 1e-4) * size
        assert max(abs(A @ x + s - b).max(), abs(P @ x + A.T @ y + c).max(), abs(s @ y) / size) < slack
        assert problem.contains(s, slack)
        assert problem.contains(y, slack, dual=True)
        assert abs(value_at(problem, x) - problem.value) < 100 * slack
    elif status == "infeasible":
        assert problem.outcome == status
        slack = 1e-7 * abs(found).max()
        assert b @ found == pytest.approx(-1)
        assert abs(A.T @ found).max() <= slack
        assert problem.contains(found, slack, dual=True)
    elif status == "unbounded":
        assert problem.outcome == status
        slack = 1e-7 * abs(found).max()
        assert c @ found == pytest.approx(-1)
        assert abs(P @ found).max() <= slack
        assert problem.contains(-A @ found, slack)


OUTCOMES = ["solved", "degenerate", "infeasible", "unbounded"]


@pytest.mark.parametrize("decades", [0, 4])
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_never_a_wrong_solution_or_certificate(outcome, decades):
    failures = []
    for seed in range(SEEDS):
        rng = np.random.default_rng([seed, OUTCOMES.index(outcome)])
        problem = random_cones.draw(rng, outcome)
        columns, cost = 10 ** rng.uniform(-decades, decades, len(problem.c)), 10 ** rng.uniform(-decades, decades)
        status, found = outcome_of(problem, "dopt", problem.row_factors(rng, decades), columns, cost)
        try:
            check(problem, status, found)
        except AssertionError as error:
            raise AssertionError(f"seed {seed} is wrongly {status}") from error
        if status == "failed":
            failures.append(seed)
    assert len(failures) <= SEEDS // 30, failures


@pytest.mark.parametrize("peer", ["clarabel", "scs"])
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_agrees_with_the_other_solvers(outcome, peer):
    compared = 0
    for seed in range(SEEDS // 3):
        problem = random_cones.draw(np.random.default_rng([seed, 9]), outcome)
        (status, found), (expected, theirs) = outcome_of(problem, "dopt"), outcome_of(problem, peer, polish=False)
        if "failed" in (status, expected):
            continue
        compared += 1
        if outcome in ("solved", "degenerate"):
            assert value_at(problem, found[0]) == pytest.approx(value_at(problem, theirs[0]), rel=1e-3, abs=1e-3), seed
        else:
            assert status == expected, seed
    assert compared >= 0.8 * (SEEDS // 3)


def public(name):
    if name not in public_data.files():
        pytest.skip("DOPT_DATA does not name the folder of public problems")
    problem = public_data.load(name)
    return dopt.solve(problem.A, problem.b, problem.c, problem.cones, P=problem.P, solver="dopt")


# The optimal values that the two collections publish. The QPs here have no constant term.
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("QAFIRO", -1.5907818),
        ("QSCSD1", 8.6666667),
        ("QSHIP04S", 2.4249937e6),
        ("CVXQP1_M", 1.0875116e6),
        ("control1", 17.78463),
        ("gpp100", -44.9435),
        ("theta1", 23),
        ("truss4", -9.009996),
    ],
)
def test_public_problem_has_its_published_value(name, value):
    assert public(name).value == pytest.approx(value, rel=2e-6)


@pytest.mark.parametrize(("name", "status"), [("infp1", "infeasible"), ("infd1", "unbounded")])
def test_public_problem_without_a_solution_is_certified(name, status):
    with pytest.raises(dopt.SolverError) as caught:
        public(name)
    assert caught.value.status == status
