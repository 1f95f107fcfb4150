"""Scale, rough points, diagnosis, warnings and the report."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from planted import assert_close, plant, unpack

import dopt

pytestmark = pytest.mark.filterwarnings("error::dopt.DerivativeWarning")

PROBLEM = plant()


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("rows", [slice(0, 1), slice(2, 3), slice(5, 8), slice(8, 12), slice(26, 36), None], ids=str)
@pytest.mark.parametrize("polish", [False, True])
def test_scale_does_not_change_the_derivative(rows, factor, polish):
    interior = PROBLEM.solve(solver="clarabel", solver_args={"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10}, polish=False)
    r, objective = np.ones(len(PROBLEM.b)), factor if rows is None else 1
    r[rows or slice(0)] = factor
    data = r[:, None] * PROBLEM.A, r * PROBLEM.b, objective * PROBLEM.c, PROBLEM.cones
    scaled = dopt.reduce(
        *data, interior.x, objective * interior.y / r, r * interior.s, P=objective * PROBLEM.P, polish=polish
    )
    dA, db, dc, dP = PROBLEM.direction()
    change = scaled.jvp(r[:, None] * dA, r * db, objective * dc, objective * dP)
    assert_close([change.x], [PROBLEM.jvp(dA, db, dc, dP)[0]], 1e-8 if polish else 1e-4)


@pytest.mark.recent_solver
def test_polish_from_a_solvers_worthless_point_is_not_passed_off_as_exact():
    problem, r = plant(quadratic=False), np.where(np.arange(36) < 26, 1, 1e-6)  # SCS fails at this scale
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reduction = problem.solve(A=r[:, None] * problem.A, b=r * problem.b, solver="scs")
    assert "rough" in reduction.report.warnings or np.allclose(reduction.x, problem.x)


def rough_point():
    return {name: getattr(PROBLEM, name) + 1e-3 * noise for name, noise in zip("xys", PROBLEM.seed(), strict=True)}


def test_rough_point_gets_one_warning_at_the_callers_line():
    with pytest.warns(dopt.DerivativeWarning, match="polish") as caught:
        reduction = dopt.reduce(**vars(PROBLEM) | rough_point())
    assert [warning.filename for warning in caught] == [__file__]
    assert reduction.report.warnings == ("rough",)
    assert 1e-5 < reduction.report.kkt_residual < 0.05  # relative to the terms of the worst row


def test_polish_makes_a_rough_point_exact():
    reduction = PROBLEM.reduce(**rough_point(), polish=True)
    assert reduction.report.kkt_residual < 1e-11 < reduction.report.newton_steps
    assert_close([reduction.x, *reduction.vjp(*PROBLEM.seed())], [PROBLEM.x, *PROBLEM.vjp(*PROBLEM.seed())])


def repacked(problem, repack):
    return {"y": repack(unpack(problem.y)), "s": repack(unpack(problem.s))}


def test_slips_are_diagnosed():
    sdp = plant({"s": [5]}, quadratic=False)
    i, j = np.tril_indices(5)
    for problem, slip, message in [
        (PROBLEM, {"y": -PROBLEM.y}, "sign|negated"),
        (sdp, repacked(sdp, lambda M: M[i, j] * np.where(i == j, 1, np.sqrt(2))), "triangle"),
        (sdp, repacked(sdp, lambda M: M[np.triu_indices(5)]), "√2"),
        (PROBLEM, {"P": np.triu(PROBLEM.P)}, "triangle"),
        (PROBLEM, {"x": PROBLEM.x + 10}, "residual"),
    ]:
        with pytest.raises(dopt.InputError, match=message):
            problem.reduce(**slip)


def test_redundant_equalities_warn_only_when_they_come_to_conflict():
    reduction = dopt.solve([[1, 1], [2, 2]], [1, 2], [0, 0], {"z": 2}, P=np.eye(2))
    assert_allclose(reduction.jvp(db=[1, 2]).x, [0.5, 0.5])
    assert_allclose(reduction.vjp([1, 0]).c, [-0.5, 0.5])
    with pytest.warns(dopt.DerivativeWarning, match="does not exist"):
        change = reduction.jvp(db=[1, 0])
    assert 0 < change.x.sum() < 1
    consistent, _, conflicting = reduction.report.solves
    assert (consistent.kind, consistent.warnings, conflicting.warnings) == ("jvp", (), ("no_derivative",))
    assert consistent.inconsistent < 1e-8 and conflicting.inconsistent > 0.1 and conflicting.residual < 1e-8


def test_solution_that_is_not_unique_warns_only_where_it_matters():
    reduction = dopt.reduce([[1, 1], [-1, 0], [0, -1]], [1, 0, 0], [1, 1], {"z": 1, "l": 2}, [0.5, 0.5], [-1, 0, 0])
    assert (reduction.report.primal_unique, reduction.report.dual_unique) == (False, True)
    assert_allclose(reduction.vjp([1, 1]).b, [1, 0, 0], atol=1e-9)
    with pytest.warns(dopt.DerivativeWarning, match="not unique"):
        gradient = reduction.vjp([1, 0])
    assert all(np.abs(part).max() < 10 for part in gradient[:3])


def test_weakly_active_constraint_warns_only_when_it_is_crossed():
    reduction = dopt.reduce(-np.eye(2), [0, 0], [0, -1], {"l": 2}, [0, 1], [0, 0], P=np.eye(2))
    assert reduction.report.weakly_active == reduction.report.cones[0].weakly_active == 1
    assert_allclose(reduction.jvp(dc=[0, 1]).x, [0, -1], atol=1e-12)
    with pytest.warns(dopt.DerivativeWarning, match="item 1: .*kink"):
        reduction.jvp(dc=[[0, 1], [1, 0]])


def test_multipliers_that_x_does_not_determine_are_flagged():
    with pytest.warns(dopt.DerivativeWarning, match="y was not given"):
        reduction = dopt.reduce([[1], [1]], [1, 1], [0], {"z": 2}, [1], None, P=[[1]])
    assert reduction.y.sum() == pytest.approx(-1)


def test_warning_raised_as_an_error_leaves_the_reduction_usable():
    reduction = dopt.reduce([[-1]], [0], [0], {"l": 1}, [0], [0], P=[[1]])
    with pytest.raises(dopt.DerivativeWarning, match="kink"):
        reduction.jvp(dc=[1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert np.isfinite(reduction.jvp(dc=[1]).x).all()


def test_report_for_programs_and_people():
    reduction = PROBLEM.reduce(method="condensed")
    reduction.vjp(np.ones((100, len(PROBLEM.x))))
    for _ in range(5):
        reduction.jvp(db=PROBLEM.b)
    report = reduction.report
    assert report.kkt_residual < 1e-13
    assert (report.source, report.newton_steps, report.weakly_active, report.warnings) == ("given", 0, 0, ())
    assert [solve.kind for solve in report.solves] == ["vjp"] * 27 + ["jvp"] * 5
    assert [(cone.key, cone.rows.start) for cone in report.cones] == list(
        zip("zlqqqss", [0, 2, 8, 12, 15, 20, 26], strict=True)
    )
    assert report.cones[1].pinned == np.sum(PROBLEM.y[2:8] > 0)
    assert all(cone.pinned + cone.curved + cone.free == len(cone.rows) for cone in report.cones)
    for words in ("KKT residual", "x unique       yes", "condensed", report.backend, "rows 26:36", "last jvp"):
        assert words in str(report)


def test_factorisation_that_cannot_fit_is_refused_with_its_size():
    n = 400_000
    zeros, eye = np.zeros(n), sp.eye(n, format="csc")
    with pytest.raises(MemoryError, match=r"needs [\d.]+ GB"):
        dopt.reduce(eye, zeros + 1, zeros, {"l": n}, zeros, zeros, P=eye + sp.eye(n, k=1) / 4, method="condensed")
