"""A quick part of benchmarks/sweep.py."""

import inspect

import cvxpy as cp
import pytest
import sweep
import sweep_catalogue

# One or two of each cone that CVXPY writes, lopsided or not, and of each kind of entry.
QUICK = [
    *("norm1", "norm2", "square", "power", "power-exact", "inv_pos", "geo_mean", "quad_over_lin", "perspective"),
    *("log", "kl_div", "log_sum_exp", "lambda_max", "matrix_frac", "log_det", "abs-complex"),
    *("Inequality", "bounds", "sum-gp", "power-scalar", "inv_pos-scalar", "exp-scalar"),
]


@pytest.fixture(scope="module")
def outcomes():
    return list(sweep.sweep(QUICK))


def listed(chosen):
    return "\n".join(map(str, chosen))


def test_the_catalogue_has_all_that_cvxpy_has():
    public = {name: item for name, item in vars(cp).items() if not name.startswith("_")}
    atoms = {n for n, item in public.items() if getattr(item, "__module__", "").startswith("cvxpy.atoms")}
    constraints = {n for n, item in public.items() if inspect.isclass(item) and issubclass(item, cp.Constraint)}
    # The classes behind functions that the catalogue calls, and the abstract ones.
    same = {"AddExpression", "MulExpression", "Sum", "Trace", "Prod", "QuadForm", "MatrixFrac", "Constraint", "Cone"}
    same |= {name + kind for name in ("Power", "Pnorm", "GeoMean") for kind in ("", "Approx")}
    covered = {name.partition("-")[0] for name in sweep.NAMES} | sweep_catalogue.NOT_CONVEX | sweep_catalogue.INDIRECT
    assert sorted((atoms | constraints | set(cp.Variable().attributes)) - covered - same) == []


def test_no_case_is_wrong_in_silence_or_beyond_judging(outcomes):
    chosen = [outcome for outcome in outcomes if outcome.verdict in (sweep.SILENT, sweep.UNJUDGED)]
    assert not chosen, listed(chosen)


def test_ordinary_sizes_are_right_with_no_warning(outcomes):
    ordinary = [outcome for outcome in outcomes if 1e-3 <= outcome.size <= 1e3]
    chosen = [outcome for outcome in ordinary if outcome.verdict != sweep.RIGHT]
    assert len(chosen) <= 0.01 * len(ordinary), listed(chosen)


def test_the_estimate_is_seldom_below_a_tenth_of_the_error(outcomes):
    derivatives = [derivative for outcome in outcomes for derivative in outcome.derivatives]
    assert all(derivative.estimate is not None for derivative in derivatives)
    chosen = [outcome for outcome in outcomes if any(map(sweep.understated, outcome.derivatives))]
    assert sum(map(sweep.understated, derivatives)) < 0.01 * len(derivatives), listed(chosen)


@pytest.mark.parametrize(
    ("name", "form", "size"),
    [("inv_prod", "prox", 1e6), ("quad_form", "projection", 1e6), ("power-negative", "projection", 1e3)],
)
def test_a_point_that_only_its_first_scale_flatters_is_solved_again(name, form, size):
    pytest.importorskip("torch")
    (outcome,) = sweep.sweep([name], [size], [form], through=sweep.ThroughLayer)
    assert outcome.verdict == sweep.RIGHT, outcome


def test_a_point_that_the_next_scale_contradicts_is_not_silent():
    (outcome,) = sweep.sweep(["inv_prod"], [1e6], ["projection"], solver="scs")
    assert outcome.verdict in (sweep.RIGHT, sweep.WARNED), outcome
