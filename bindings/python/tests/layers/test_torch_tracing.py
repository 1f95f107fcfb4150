"""A tracer records a layer as an operator or is refused. It never takes the layer for a constant."""

import models
import numpy as np
import pytest
import torch
from frameworks import close
from torch.fx.experimental.proxy_tensor import make_fx

from dopt.torch import CvxpyLayer

TRACED, LATER = torch.tensor([1.0, 2, 3], dtype=torch.float64), torch.tensor([-2.0, 0.5, 1], dtype=torch.float64)


@pytest.fixture
def ball():
    problem, parameters, (x,) = models.ball()
    return CvxpyLayer(problem, parameters, [x, problem.objective])


def check_results(function):
    x, value = function(LATER)
    close(x, LATER / LATER.norm())
    close(value, (LATER.norm() - 1) ** 2)


@pytest.mark.parametrize(
    "options", [{}, {"tracing_mode": "fake"}, {"tracing_mode": "symbolic"}, {"pre_dispatch": True}]
)
def test_make_fx_records_the_solve(ball, options):
    check_results(make_fx(lambda p: ball(p), **options)(TRACED))


def test_make_fx_records_the_backward_pass(ball):
    graph = make_fx(lambda p: torch.autograd.grad(ball(p)[0][0], p)[0])(TRACED.clone().requires_grad_())
    close(graph(LATER), models.ball_jacobian(LATER.numpy())[0])


@pytest.mark.filterwarnings("ignore:Attempted to insert a get_attr")
def test_linearize_gives_the_derivative(ball):
    _, linear = torch.func.linearize(lambda p: ball(2 * p), TRACED)
    point = 2 * TRACED.numpy()
    for direction in (LATER, TRACED.flip(0)):
        x, value = linear(direction)
        close(x, 2 * models.ball_jacobian(point) @ direction.numpy())
        close(value, 4 * (1 - 1 / np.linalg.norm(point)) * point @ direction.numpy())


@pytest.mark.parametrize("mode", [torch.func.jacrev, torch.func.jacfwd])
def test_make_fx_refuses_what_it_cannot_record(ball, mode):
    with pytest.raises(NotImplementedError, match="make_fx cannot record"):
        make_fx(mode(lambda p: ball(p)[0]))(TRACED)


def test_make_fx_refuses_the_backward_pass_of_an_earlier_solve(ball):
    _, pull = torch.func.vjp(lambda p: ball(p)[0], TRACED)
    with pytest.raises(NotImplementedError, match="make_fx cannot record"):
        make_fx(lambda seed: pull(seed))(LATER)
