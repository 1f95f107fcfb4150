"""The quick problems of the public sets; benchmarks/public.py runs them all."""

import banded
import numpy as np
import public_checks as checks
import public_data as data
import pytest

QPS = "HS21 HS118 DUAL1 DUALC1 PRIMAL1 MOSARQP2 CVXQP1_S CVXQP3_S QAFIRO QADLITTL QBANDM QRECIPE QSC205 QSCSD1 AUG3DQP"
SDPS = "truss1 truss4 control1 theta1 mcp100"
POLISHED = "control1 control2 control3 control4 qap5 qap6 qap7 truss1 truss2 truss3 truss4 truss5 truss6 truss7"


def solved(name):
    if name not in data.files():
        pytest.skip("DOPT_DATA does not name a folder with this public problem")
    if data.is_sdp(name) and not data.have_csdp():
        pytest.skip("csdp is not installed")
    problem = data.load(name)
    return problem, data.solve(problem)


@pytest.mark.filterwarnings("ignore::dopt.DerivativeWarning")
@pytest.mark.parametrize("name", f"{QPS} {SDPS}".split())
def test_jvp_meets_the_linearised_conditions_and_is_adjoint_to_vjp(name):
    problem, solution = solved(name)
    errors = checks.known_answer(problem, checks.reduce(problem, checks.projected(problem, solution)))
    assert errors.residual < 1e-6
    assert errors.gap < 1e-6


@pytest.mark.filterwarnings("error::dopt.DerivativeWarning")
@pytest.mark.parametrize("name", ["HS118", "DUAL1", "MOSARQP2", "control1", "mcp100"])
def test_nondegenerate_problem_agrees_with_differences_and_does_not_warn(name):
    problem, solution = solved(name)
    red = checks.reduce(problem, solution, polish=True)
    assert checks.gap_to_differences(problem, red, checks.differences(problem, 1e-6, polish=True)) < 1e-6


@pytest.mark.filterwarnings("error::dopt.DerivativeWarning")
@pytest.mark.parametrize("name", POLISHED.split())
def test_polish_from_the_point_of_csdp_is_not_rough(name):
    problem, solution = solved(name)
    assert checks.optimality(problem, checks.reduce(problem, solution, polish=True)) < 1e-9


@pytest.mark.parametrize("name", ["infp1", "infd1"])
def test_infeasible_problem_has_no_usable_solution(name):
    assert solved(name)[1].status == "infeasible"


def test_control_problem_takes_the_sparse_elimination():
    problem, solution = banded.control(500)
    red = checks.reduce(problem, solution)
    assert red.report.method == "sparse"
    assert np.max(checks.known_answer(problem, red)) < 1e-9
