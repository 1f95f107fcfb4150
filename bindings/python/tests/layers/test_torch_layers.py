"""The layers as PyTorch citizens."""

import gc
import multiprocessing
import os
import pickle
import socket

import cvxpy as cp
import models
import numpy as np
import pytest
import torch
from frameworks import close
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.checkpoint import checkpoint
from torch_model import POINTS, Model, gradients, train_on_half

from dopt._layers.run import Run
from dopt.torch import ConicLayer, CvxpyLayer


def tensors(values):
    return [torch.tensor(value, requires_grad=True) for value in values]


def test_gradcheck_in_both_modes():
    problem, parameters, (x,) = models.projection()
    layer = CvxpyLayer(problem, parameters, [x, problem.constraints[0].dual_variables[0], problem.objective])
    point, G, h = models.projection_values(0, (2,))
    checks = {"check_forward_ad": True, "check_batched_forward_grad": True, "check_batched_grad": True}
    assert torch.autograd.gradcheck(layer, tensors([point, G[0], h]), **checks)


def test_gradgradcheck_of_the_value():
    layer = CvxpyLayer(*models.ball(value=True))
    assert torch.autograd.gradgradcheck(layer, tensors([[1.0, 2.0, 3.0] * np.ones(3)]), check_fwd_over_rev=True)


def test_autograds_functional_interface():
    layer, point = CvxpyLayer(*models.ball()), np.array([1.0, 2, 3])
    functional, (tensor,) = torch.autograd.functional, tensors([point])
    close(functional.jacobian(lambda p: layer(p)[0], tensor, vectorize=True), models.ball_jacobian(point))
    close(functional.jvp(lambda p: layer(p)[0], tensor, torch.ones(3).double())[1], models.ball_jacobian(point).sum(1))
    with pytest.raises(NotImplementedError, match="optimal value"):
        functional.hessian(lambda p: layer(p)[0].sum(), tensor)


def test_forward_over_reverse_with_dual_tensors_raises():
    layer, (point,) = CvxpyLayer(*models.ball()), tensors([np.array([1.0, 2, 3])])
    with torch.autograd.forward_ad.dual_level(), pytest.raises(NotImplementedError):
        torch.autograd.grad(layer(torch.autograd.forward_ad.make_dual(point, point))[0].sum(), point)


def new_model():
    _, G, h = models.projection_values()
    return Model(CvxpyLayer(*models.projection()), G, h)


@pytest.mark.parametrize("reentrant", [False, True])
def test_inside_a_checkpoint(reentrant):
    model, points = new_model(), POINTS.clone().requires_grad_()
    close(gradients(model, lambda p: checkpoint(model, p, use_reentrant=reentrant), points), gradients(model))


def test_a_checkpoint_written_with_cvxpylayers_loads():
    model = new_model()
    assert list(model.state_dict()) == ["G", "h"]
    assert not any(model.load_state_dict(model.state_dict() | {"layer.A": torch.ones(1), "layer.q": torch.ones(1)}))


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ((torch.float32, torch.float64), torch.float64),
        ((torch.bfloat16, torch.int64), torch.bfloat16),
        ((torch.int32, torch.int64), torch.float32),
    ],
)
def test_the_results_have_the_inputs_common_dtype(given, expected):
    values = [torch.tensor(k + 1, dtype=t, requires_grad=t.is_floating_point) for k, t in enumerate(given)]
    (x,) = CvxpyLayer(*models.interval())(*values)
    assert (x.dtype, x.item()) == (expected, pytest.approx(1))
    if x.requires_grad:
        x.backward()
        assert (values[0].grad.dtype, values[0].grad.item()) == (given[0], pytest.approx(1))


def test_only_the_gradients_asked_for_are_computed(monkeypatch):
    asked, evaluate = [], Run.evaluate
    monkeypatch.setattr(Run, "evaluate", lambda *args: asked.append(args[1].wanted) or evaluate(*args))
    point, G, h = map(torch.tensor, models.projection_values())
    CvxpyLayer(*models.projection())(point, G, h.requires_grad_())[0].sum().backward()
    assert asked == [(2,)]


def test_nothing_is_factored_until_a_derivative_needs_it():
    problem, parameters, (x,) = models.projection()
    layer = CvxpyLayer(problem, parameters, [x, problem.objective], solver="CLARABEL", polish=False)
    solution, _ = layer(*tensors(models.projection_values()))
    assert layer.reports[0].primal_unique is None
    solution.sum().backward()
    assert layer.reports[0].primal_unique is True


def test_a_loss_that_is_kept_does_not_keep_its_factorisations():
    def runs():
        return sum(type(item) is Run for item in gc.get_objects())

    gc.collect()
    model, losses, before = new_model(), [], runs()
    for _ in range(2):
        losses.append(model(POINTS))
        losses[-1].backward(retain_graph=True)
    assert runs() == before + 2
    for loss in losses:
        loss.backward()
    assert runs() == before


def resident_megabytes():
    with open("/proc/self/statm") as statm:
        return int(statm.read().split()[1]) * 4096 / 1e6


@pytest.mark.skipif(not os.path.exists("/proc/self/statm"), reason="needs Linux's /proc")
def test_memory_is_flat_over_a_training_run():
    # A step's reduction takes about 1 MB, so keeping them would add 200.
    x, A, b = cp.Variable(100), cp.Parameter((150, 100)), cp.Parameter(150)
    layer = CvxpyLayer(cp.Problem(cp.Minimize(cp.sum_squares(x)), [A @ x <= b]), [A, b], [x])
    rng, sizes = np.random.default_rng(0), []
    values = tensors([rng.standard_normal((150, 100)), rng.standard_normal(150) + 1])
    for _ in range(300):
        layer(*values, warm_start=True)[0].sum().backward()
        sizes.append(resident_megabytes())
    assert max(sizes[250:]) - max(sizes[:100]) < 30


class Projected(torch.utils.data.Dataset):
    def __init__(self, model):
        self.layer, self.G, self.h = model.layer, model.G.detach(), model.h.detach()

    def __len__(self):
        return len(POINTS)

    def __getitem__(self, index):
        point = POINTS[index].clone().requires_grad_()
        (x,) = self.layer(point, self.G, self.h, warm_start=True)
        return torch.cat([x.detach(), *torch.autograd.grad(x.sum(), point)])


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_forked_dataloader_workers_after_the_parent_used_the_layer():
    data = Projected(new_model())
    expected = torch.stack([data[i] for i in range(len(data))])
    loader = torch.utils.data.DataLoader(data, num_workers=2, multiprocessing_context="fork", timeout=120)
    close(torch.cat(list(loader)), expected)
    close(data[0], expected[0])


def test_two_processes_get_the_gradients_of_one(tmp_path, monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", socket.if_indextoname(1))  # the loopback interface
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    torch.multiprocessing.spawn(train_on_half, (pickle.dumps(new_model()), port, tmp_path), nprocs=2)
    for rank in range(2):
        close(np.load(tmp_path / f"{rank}.npy"), gradients(new_model()))


def test_no_copy_changes_both_the_device_and_the_type(monkeypatch):
    """Apple's GPUs have no float64, and the backward pass of such a copy would make one there."""
    copies = []

    class Watch(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            result = function(*args, **kwargs or {})
            if function is torch.ops.aten._to_copy.default and result.is_meta:
                copies.append((args[0].dtype, result.dtype))
            return result

    monkeypatch.setattr("dopt.torch._layers.common_type", lambda _: (torch.float32, torch.device("meta")))
    layer = ConicLayer({"l": 1}, outputs=["x"])
    with Watch():
        layer(-torch.ones(1, 1), torch.ones(1), torch.ones(1, requires_grad=True), return_status=True)
    assert copies == [(torch.float32, torch.float32), (torch.int32, torch.int32)]
