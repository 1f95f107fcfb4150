import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest
import torch
from frameworks import close
from scipy.optimize import minimize
from torch.utils.checkpoint import checkpoint

import dopt
from dopt.torch import CvxpyLayer, NonlinearLayer

VALUES = np.array([1.0, 2.0, -0.5]), np.array(2.5)


def f(z, target, level):
    return (z - target).square().sum()


def G(z, target, level):
    return torch.stack([level - z.exp().sum(), 9 - z[0]])


def h(z, target, level):
    return z[0] - z[2] - 0.1 * level


def by_scipy(*values):
    def numeric(function):
        return lambda z: function(*(torch.as_tensor(v).detach() for v in (z, *values))).numpy()

    constraints = [{"type": "ineq", "fun": numeric(G)}, {"type": "eq", "fun": numeric(h)}]
    return minimize(numeric(f), np.zeros(3), constraints=constraints, method="SLSQP").x


def conic():
    z, target, level = cp.Variable(3), cp.Parameter(3), cp.Parameter()
    constraints = [cp.sum(cp.exp(z)) <= level, z[0] - z[2] == 0.1 * level]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(z - target)), constraints)
    return CvxpyLayer(problem, [target, level], [z, *(c.dual_variables[0] for c in constraints)])


@pytest.mark.parametrize("mode", [torch.func.jacrev, torch.func.jacfwd])
def test_scipys_solution_has_the_conic_formulations_derivatives(mode):
    layer, values, z = NonlinearLayer(f, G, h), [torch.tensor(v) for v in VALUES], by_scipy(*VALUES)
    found = mode(lambda *v: layer(*v, solution=z)[0], (0, 1))(*values)
    reference = conic()
    for ours, theirs in zip(found, mode(lambda *v: reference(*v)[0], (0, 1))(*values), strict=True):
        close(ours, theirs)
    z, inequality, equality = reference(*values)
    close(layer(*values, solution=z)[1], [-equality, inequality, 0])


def test_gradcheck_through_the_solver():
    layer = NonlinearLayer(f, G, h)
    values = [torch.tensor(v, requires_grad=True) for v in VALUES]
    assert torch.autograd.gradcheck(lambda *v: layer(*v, solution=by_scipy(*v)), values)


def test_a_cone_constraint_with_given_multipliers_in_a_batch():
    # minimize cᵀz subject to ‖z‖ ≤ 1, so z = −c/‖c‖ and y = (‖c‖, c).
    layer = NonlinearLayer(lambda z, c: c @ z, lambda z, c: torch.cat([z.new_ones(1), z]), cones={"q": [3]})
    c = torch.tensor([[3.0, 4.0], [1.0, -1.0]], dtype=torch.float64, requires_grad=True)
    length = c.norm(dim=1, keepdim=True)
    z, _ = torch.vmap(lambda c, z, y: layer(c, solution=(z, y)))(c, -c / length, torch.cat([length, c], 1))
    close(*(torch.autograd.grad(result.sum(), c)[0] for result in (z, -c / length)))


def test_a_modules_own_parameters_get_gradients_without_constraints():
    class Objective(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.slope = torch.nn.Parameter(torch.tensor([2.0, 4.0], dtype=torch.float64))

        def forward(self, z):
            return z.exp().sum() - self.slope @ z

    layer = NonlinearLayer(Objective())
    z, _ = layer(solution=np.log([2.0, 4.0]) + 1e-3)
    z.sum().backward()
    close(z.detach(), np.log([2, 4]))
    close(layer.f.slope.grad, [0.5, 0.25])


def test_wrong_solutions_are_refused():
    layer, values = NonlinearLayer(f, G, h), [torch.tensor(v) for v in VALUES]
    for solution, message in [(np.ones((2, 3)), "vector"), ((np.ones(3), np.ones(2)), "h has 1 rows and G has 2")]:
        with pytest.raises(dopt.InputError, match=message):
            layer(*values, solution=solution)
    with pytest.raises(dopt.InputError):
        layer(*values, solution=np.full(3, 3.0))


@pytest.mark.parametrize("with_y", [False, True])
def test_a_hessian_need_only_be_positive_along_the_constraints(with_y):
    # minimize ½(z₂ − t₂)² − ½z₁² subject to z₁ = t₁, so z = t and y = −t₁.
    layer = NonlinearLayer(lambda z, t: ((z[1] - t[1]) ** 2 - z[0] ** 2) / 2, h=lambda z, t: z[0] - t[0])
    t = torch.tensor([1.0, 2.0], dtype=torch.float64)
    solution = (t, -t[:1]) if with_y else t
    dz, dy = torch.func.jacrev(lambda t: layer(t, solution=solution))(t)
    close(dz, np.eye(2))
    close(dy, [[-1, 0]])


def test_only_the_constraints_curvature_makes_the_point_a_minimum():
    # On the unit sphere −‖z‖² is constant, so z = p/‖p‖.
    layer = NonlinearLayer(lambda z, p: -z @ z - p @ z, h=lambda z, p: z @ z - 1)
    p, rough = torch.tensor([3.0, 0, 4], dtype=torch.float64), np.array([0.6, 1e-5, 0.8])
    close(torch.func.jacrev(lambda p: layer(p, solution=rough)[0])(p), torch.func.jacrev(lambda p: p / p.norm())(p))


def onto_the_ball(p):
    layer = NonlinearLayer(lambda z, p: (z - p) @ (z - p), lambda z, p: 1 - z @ z)
    return layer(p, solution=np.array([0.6, 0, 0.8]))[0]


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float32, 1e-6), (torch.bfloat16, 2e-3)])
def test_autocast_does_not_round_the_optimality_conditions(dtype, tolerance):
    p = torch.tensor([3.0, 0, 4], dtype=dtype, requires_grad=True)
    with torch.autocast("cpu", torch.bfloat16):
        z = onto_the_ball(p)
    z[0].backward()
    assert z.dtype == p.grad.dtype == dtype
    close(z.detach().float(), [0.6, 0, 0.8], tolerance)
    close(p.grad.float(), [0.128, 0, -0.096], tolerance)


@pytest.mark.parametrize("reentrant", [False, True])
def test_checkpointing(reentrant):
    root = torch.tensor([3.0, 0, 4], dtype=torch.float64).sqrt().requires_grad_()
    checkpoint(lambda root: onto_the_ball(root * root).square(), root, use_reentrant=reentrant)[0].backward()
    close(root.grad, 1.2 * np.array([0.128, 0, -0.096]) * 2 * np.sqrt([3, 0, 4]))


def test_the_report_estimates_the_error_and_calls_of_other_sizes_keep_their_gradients():
    layer = NonlinearLayer(lambda z, p: (z - p) @ (z - p), lambda z, p: torch.cat([(1 - z @ z)[None], z + 1]))
    assert layer.reports == []
    points = [torch.tensor(p, dtype=torch.float64, requires_grad=True) for p in ([3, 4], [4, 3], [3, 0, 4])]
    sum(layer(p, solution=p.detach() / 5)[0][0] for p in points).backward()
    for p in points:
        close(p.grad, torch.func.grad(lambda p: p[0] / p.norm())(p.detach()))
    (report,) = layer.reports
    assert report.solves[-1].error < 1e-10
    assert list(copy.deepcopy(layer).state_dict()) == []


def test_a_pickled_layer_works_also_if_it_is_from_before_the_solver():
    layer, values = NonlinearLayer(f, G, h), [torch.tensor(v) for v in VALUES]
    z, _ = layer(*values, start=np.zeros(3))
    close(z, by_scipy(*VALUES), 1e-3)
    for lacking in [(), ("_solver_args", "_memory")]:
        for name in lacking:
            delattr(layer, name)
        close(pickle.loads(pickle.dumps(layer))(*values, solution=z)[0], z)
