import gc
import weakref

import cvxpy as cp
import models
import numpy as np
import pytest
from frameworks import close, inner, noise

import dopt
import dopt.cvxpy


def projection():
    problem, parameters, _ = models.projection()
    return problem, dict(zip(parameters, models.projection_values(4), strict=True)), {}


def geometric():
    x, y, a, c = cp.Variable(pos=True), cp.Variable(pos=True), cp.Parameter(pos=True), cp.Parameter(pos=True)
    return cp.Problem(cp.Maximize(x * y), [a * x + y <= 1, x >= c * y**c]), {a: 2.0, c: 0.7}, {"gp": True}


def complex_valued():
    z, p, S = cp.Variable(2, complex=True), cp.Parameter(2, complex=True), cp.Parameter((2, 2), symmetric=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(S @ z - p)), [cp.norm(z) <= 1, cp.sum(z) == 1j])
    return problem, {p: np.array([3 + 1j, -2j]), S: np.array([[2.0, 1], [1, 3]])}, {}


@pytest.mark.parametrize(("model", "solver"), [(projection, "OSQP"), (geometric, "ECOS"), (complex_valued, None)])
def test_sensitivities_agree_with_differences(model, solver):
    problem, values, options = model()
    rng = np.random.default_rng(0)
    variables = problem.variables() + [constraint.dual_variables[0] for constraint in problem.constraints]
    deltas = [noise(rng, value) for value in values.values()]
    deltas = [d + d.T if p.attributes["symmetric"] else d for p, d in zip(values, deltas, strict=True)]

    def solve(step):
        for (parameter, value), delta in zip(values.items(), deltas, strict=True):
            parameter.value, parameter.delta = value + step * delta, delta
        solved = dopt.cvxpy.solve(problem, solver, **options)
        return solved, [variable.value for variable in variables] + [problem.value]

    *expected, slope = ((a - b) / 2e-5 for a, b in zip(solve(1e-5)[1], solve(-1e-5)[1], strict=True))
    solved, _ = solve(0)
    assert (problem.status, problem.value) == ("optimal", pytest.approx(problem.objective.value))
    solved.derivative()
    for variable, change in zip(variables, expected, strict=True):
        close(variable.delta, change, 1e-6)
        variable.gradient = noise(rng, change)
    solved.backward()
    close(inner([p.gradient for p in values], deltas), inner([v.gradient for v in variables], expected), 1e-6)
    solved.value_gradient()
    close(inner([p.gradient for p in values], deltas), slope, 1e-6)


def test_the_defaults_are_cvxpys():
    x, p = cp.Variable(2), cp.Parameter(value=3.0)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 2 * p)), [x >= 0])
    solved = dopt.cvxpy.solve(problem, eps=1e-8)
    solved.backward()
    solved.derivative()
    close(p.gradient, 4)
    close(x.delta, [0, 0])
    p.value = 3.1
    assert dopt.cvxpy.solve(problem, warm_start=True).report.resolved
    close(x.value, [6.2, 6.2])


def test_wrong_use_is_explained():
    problem, (lower, upper), (x,) = models.interval()
    with pytest.raises(dopt.InputError, match="has no value"):
        dopt.cvxpy.solve(problem)
    lower.value, upper.value, x.gradient = 1.0, 2.0, np.ones(3)
    with pytest.raises(dopt.InputError, match=r"gradient has shape \(3,\)"):
        dopt.cvxpy.solve(problem).backward()
    upper.value = 0.0
    with pytest.raises(dopt.SolverError, match="infeasible"):
        dopt.cvxpy.solve(problem)
    assert (x.value, problem.status) == (None, "infeasible")


def test_a_solved_problem_can_be_collected():
    problem, values, _ = projection()
    for parameter, value in values.items():
        parameter.value = value
    dopt.cvxpy.solve(problem)
    alive = weakref.ref(problem)
    del problem
    gc.collect()
    assert alive() is None
