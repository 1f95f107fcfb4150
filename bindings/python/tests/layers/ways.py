"""One conic problem through each Python interface. A way returns x, and a function from a seed to the gradient in c."""

import functools

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
import torch
from frameworks import Jax, Torch

import dopt.cvxpy
import dopt.diffcp
import dopt.qpth


def through_solve(A, b, c, cones, P=None):
    red = dopt.solve(A, b, c, cones, P=P)
    return red.x, lambda seed: red.vjp(seed, wrt=["c"]).c


def through_diffcp(A, b, c, cones, P=None):
    P = None if P is None else sp.csc_matrix(P)
    x, y, s, _, adjoint = dopt.diffcp.solve_and_derivative(sp.csc_matrix(A), b, c, cones, P=P, solve_method="dopt")
    return x, lambda seed: adjoint(seed, 0 * y, 0 * s)[2]


def _differentiate(fw, function, c):
    x = fw.call(function, c)[0]
    return x, lambda seed: fw.vjp(function, [c], [seed.astype(x.dtype)])[0]


def through_qpth(A, b, c, cones, P=None):
    Q = torch.tensor(np.zeros((len(c), len(c)), c.dtype) if P is None else P)
    z = cones.get("z", 0)
    rows = [torch.tensor(part) if len(part) else torch.Tensor() for part in (A[z:], b[z:], A[:z], b[:z])]
    return _differentiate(Torch(), lambda c: (dopt.qpth.QPFunction()(Q, c, *rows).reshape(-1),), c)


def through_conic_layer(fw, A, b, c, cones, P=None):
    layer = fw.ConicLayer(cones, outputs=["x"])
    return _differentiate(fw, lambda c: layer(fw.array(A), fw.array(b), c, None if P is None else fw.array(P)), c)


def _model(A, b, cones, P):
    """Write the problem as a user would, with c as the first parameter. If P is I, that is a least distance."""
    x, c = cp.Variable(A.shape[1]), cp.Parameter(A.shape[1])
    values = {cp.Parameter(A.shape): A, cp.Parameter(len(b)): b} if len(b) else {}
    constraints, first = [], 0
    for key, size in [("z", cones.get("z", 0)), ("l", cones.get("l", 0)), *(("q", n) for n in cones.get("q", ()))]:
        if size:
            matrix, bound = (parameter[first : first + size] for parameter in values)
            s = bound - matrix @ x
            constraints.append(s == 0 if key == "z" else s >= 0 if key == "l" else cp.norm(s[1:]) <= s[0])
            first += size
    if P is None:
        objective = c @ x
    elif np.array_equal(P, np.eye(len(P))):
        objective = cp.sum_squares(x + c) / 2
    else:
        values[Q := cp.Parameter(P.shape, PSD=True)] = P
        objective = cp.quad_form(x, Q) / 2 + c @ x
    return cp.Problem(cp.Minimize(objective), constraints), x, c, values


def through_cvxpy_layer(fw, A, b, c, cones, P=None):
    problem, x, cost, values = _model(A, b, cones, P)
    layer = fw.CvxpyLayer(problem, [cost, *values], [x])
    return _differentiate(fw, lambda c: layer(c, *map(fw.array, values.values())), c)


def through_plain_cvxpy(A, b, c, cones, P=None):
    problem, x, cost, values = _model(A, b, cones, P)
    for parameter, value in {cost: c, **values}.items():
        parameter.save_value(value)  # CVXPY's own check refuses a rounded semidefinite matrix
    solved = dopt.cvxpy.solve(problem)

    def gradient(seed):
        for variable in problem.variables():
            variable.gradient = seed
        solved.backward()
        return cost.gradient

    return x.value, gradient


LAYERS = {
    f"{name}-{fw.__name__.lower()}": functools.partial(way, fw())
    for name, way in (("ConicLayer", through_conic_layer), ("CvxpyLayer", through_cvxpy_layer))
    for fw in (Torch, Jax)
} | {"qpth": through_qpth}
WAYS = {"solve": through_solve, "diffcp": through_diffcp, "cvxpy": through_plain_cvxpy} | LAYERS
