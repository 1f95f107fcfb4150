"""Any number of batch axes, which broadcast as in NumPy."""

import jax
import models
import numpy as np
import pytest
import torch
from frameworks import Jax, Torch, close
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import mutually_broadcastable_shapes

import dopt


def check_item_by_item(fw, layer, leads, seed=0):
    values = [models.projection_values(seed, lead)[k] for k, lead in enumerate(leads)]
    lead = np.broadcast_shapes(*leads)
    seeds = np.random.default_rng(seed).standard_normal((*lead, 4))
    (x,), gradients = fw.call(layer, *values), fw.vjp(layer, values, [seeds])
    assert x.shape == seeds.shape
    single, totals = Torch.CvxpyLayer(*models.projection()), [np.zeros_like(value) for value in values]
    for index in np.ndindex(lead):
        own = [tuple(i % size for i, size in zip(index[len(lead) - len(one) :], one, strict=True)) for one in leads]
        item = [value[i] for value, i in zip(values, own, strict=True)]
        close(x[index], Torch().call(single, *item)[0])
        for total, i, part in zip(totals, own, Torch().vjp(single, item, [seeds[index]]), strict=True):
            total[i] += part
    for gradient, total in zip(gradients, totals, strict=True):
        close(gradient, total)


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(shapes=mutually_broadcastable_shapes(num_shapes=3, max_dims=3, max_side=3), seed=st.integers(0, 10**6))
def test_axes_broadcast_and_gradients_add_up(shapes, seed):
    check_item_by_item(Torch(), Torch.CvxpyLayer(*models.projection()), shapes.input_shapes, seed)


def test_compiled():
    leads = [(2, 1, 3), (2, 1), (3,)]
    torch.compiler.reset()
    layer = Torch.CvxpyLayer(*models.projection())
    check_item_by_item(Torch(), torch.compile(layer, fullgraph=True, backend="aot_eager", dynamic=True), leads)
    for solver in None, "clarabel":
        check_item_by_item(Jax(), jax.jit(Jax.CvxpyLayer(*models.projection(), solver)), leads)


def test_statuses_have_the_batchs_shape_and_messages_the_full_index(fw):
    layer, lower, upper = fw.CvxpyLayer(*models.interval()), [[-1.0], [0], [2]], [3.0, 1]
    assert fw.call(layer, lower, upper, return_status=True)[1].tolist() == [[0, 0], [0, 0], [0, -1]]
    assert [report is None for report in layer.reports] == [False] * 5 + [True]
    with pytest.raises(dopt.SolverError, match=r"item \(2, 1\): .*infeasible"):
        fw.call(layer, lower, upper)
    with pytest.warns(dopt.DerivativeWarning, match=r"item \(1, 0\) and others: .*kink"):
        fw.vjp(layer, [lower[:2], upper], [np.ones((2, 2))])
    with pytest.raises(dopt.InputError, match="has 3 by 2 items and parameter 1 .* has 3, which do not broadcast"):
        fw.call(layer, np.zeros((3, 2)), np.ones(3))


def test_the_conic_layer(fw):
    b, c = np.arange(4.0).reshape(2, 1, 2), -np.array([[0.5, 9], [9, 0.5], [-1, 2.5]])
    close(fw.call(fw.ConicLayer({"l": 2}, outputs=["x"]), np.eye(2), b, c, np.eye(2))[0], np.minimum(b, -c))
