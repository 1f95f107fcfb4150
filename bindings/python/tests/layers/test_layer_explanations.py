"""Parameters that are constants, and errors in the terms of the CVXPY problem."""

import pickle
import re

import cvxpy as cp
import numpy as np
import pytest
import torch
from frameworks import close

import dopt
import dopt.cvxpy
from dopt.torch import CvxpyLayer


def run(layer, *values):
    """The first result, and the gradient of its sum in the first value."""
    tensors = [torch.tensor(value, dtype=torch.float64, requires_grad=True) for value in values]
    result = layer(*tensors)[0]
    return result.detach(), torch.autograd.grad(result.sum(), tensors[0])[0]


def test_a_parameter_that_is_not_listed_is_a_constant_and_may_multiply_another():
    x, p, gain = cp.Variable(2), cp.Parameter(2), cp.Parameter(value=2.0)
    Q, cap = cp.Parameter((2, 2), PSD=True, value=np.eye(2)), cp.Parameter(2, value=np.array([1.0, 9]))
    bound = x <= cap
    problem = cp.Problem(cp.Minimize(cp.quad_form(x - gain * p, Q)), [bound])
    layer = CvxpyLayer(problem, [p], [x, bound.dual_variables[0], problem.objective])
    gain.value, cap.value[0] = 100.0, 5  # neither reaches the layer
    close(run(layer, [2.0, 3]), ([1, 6], [0, 2]))
    _, dual, value = layer(torch.tensor([2.0, 3]))
    close([*dual, value], [6, 0, 9], 1e-6)
    assert {parameter.id for parameter in problem.parameters()} == {p.id, gain.id, Q.id, cap.id}


def test_a_constant_parameter_may_be_a_bound_or_an_exponent():
    p, cap = cp.Parameter(2), cp.Parameter(value=1.5)
    x = cp.Variable(2, bounds=[0, cap])
    close(run(CvxpyLayer(cp.Problem(cp.Minimize(cp.sum_squares(x - p))), [p], [x]), [1.0, 3]), ([1, 1.5], [1, 0]))

    y, a, exponent = cp.Variable(pos=True), cp.Parameter(pos=True), cp.Parameter(value=2.0)
    layer = CvxpyLayer(cp.Problem(cp.Maximize(y), [y**exponent <= a]), [a], [y], gp=True)
    close(run(layer, 4.0), (2, 0.25))


def test_a_parameter_that_is_neither_listed_nor_set_is_named():
    x, p, q = cp.Variable(), cp.Parameter(name="p"), cp.Parameter(name="q")
    with pytest.raises(dopt.InputError, match="List q, or set a .value"):
        CvxpyLayer(cp.Problem(cp.Minimize(cp.square(x - p - q))), [p], [x])


def test_a_failed_solve_names_the_parameter_with_the_wrong_sign():
    x, price, weight = cp.Variable(2), cp.Parameter(2, name="price"), cp.Parameter(nonneg=True, name="weight")
    layer = CvxpyLayer(cp.Problem(cp.Minimize(price @ x + weight * cp.norm1(x))), [price, weight], [x])
    layer = pickle.loads(pickle.dumps(layer))
    with pytest.raises(dopt.SolverError, match=r"item 1.*parameter 1 \(weight\) has the entry -2, but .* nonneg=True"):
        layer(torch.ones(2), torch.tensor([3.0, -2, -5]))
    with pytest.raises(dopt.SolverError, match="item 0") as caught:  # another item's fault is not this one's cause
        layer(torch.ones(2), torch.tensor([0.5, -2]))
    assert "declared" not in str(caught.value)


def test_a_failed_solve_names_the_matrix_that_is_not_definite():
    x, Q, q = cp.Variable(2), cp.Parameter((2, 2), PSD=True, name="Q"), cp.Parameter(2)
    layer = CvxpyLayer(cp.Problem(cp.Minimize(cp.quad_form(x, Q) + q @ x)), [q, Q], [x])
    for matrix in ([[1.0, 2], [2, 1]], [[1.0, 0], [0, -1]]):
        with pytest.raises((dopt.SolverError, dopt.InputError), match=r"\(Q\) has the eigenvalue -1, but .* PSD=True"):
            layer(torch.tensor([1.0, 0.5]), torch.tensor(matrix))


@pytest.mark.parametrize(("solver", "unit"), [(None, 1e-6), (None, 1), (None, 1e6), ("CLARABEL", 1), ("HIGHS", 1)])
def test_an_infeasible_item_names_the_constraints_in_conflict_whatever_their_units(fw, solver, unit):
    x, demand = cp.Variable(3, name="x"), cp.Parameter(name="demand")
    constraints = [x[0] - x[1] <= 50, cp.sum(x) >= demand, unit * x <= unit]
    layer = fw.CvxpyLayer(cp.Problem(cp.Minimize(cp.sum_squares(x)), constraints), [demand], [x], solver)
    with pytest.raises(dopt.SolverError, match="item 1.*infeasible") as caught:
        layer(np.array([1.0, 10.0]))
    assert sorted(re.findall(r"constraints\[(\d)\]", str(caught.value))) == ["1", "2"]
    assert "demand <= " in str(caught.value)


def test_a_variables_own_sign_is_named_when_it_is_in_the_conflict():
    x, total = cp.Variable(2, nonneg=True, name="stock"), cp.Parameter()
    layer = CvxpyLayer(cp.Problem(cp.Minimize(cp.norm(x)), [cp.sum(x) == total]), [total], [x])
    with pytest.raises(dopt.SolverError, match="the attributes of the variable stock"):
        layer(-1.0)
