"""The patterns that a nonlinear layer detects, and the number of products that it then needs."""

import numpy as np
import pytest
import scipy.sparse as sp
import torch
from frameworks import close
from nonlinear import pendulums, swing_up

from dopt._cones import parse
from dopt._nonlinear.queries import Answer, in_tiles, serve
from dopt._nonlinear.sparsity import Evaluator, Sparsity
from dopt.torch import NonlinearLayer


def seeds_of(layer):
    (sparsity,) = layer._memory.sparsities.values()
    return len(sparsity.seeds)


@pytest.mark.parametrize("seed", range(30))
def test_random_patterns_with_dense_rows_are_recovered_exactly(seed):
    rng = np.random.default_rng(seed)
    n, m, count = rng.integers(1, 60), rng.integers(0, 40), 7
    # Each item has entries of its own.
    matrices = rng.normal(size=(count, n + m, n + m)) * (rng.random((count, n + m, n + m)) < rng.choice([0.002, 0.02]))
    matrices[:, rng.integers(n + m, size=rng.integers(3))] = rng.normal(size=n + m)
    matrices += matrices.transpose(0, 2, 1)
    matrices[:, n:, n:] = 0

    def answer(query):
        return Answer(query.weights, query.points, query.seeds @ matrices[query.items])

    evaluator = Evaluator(Sparsity(parse({"z": int(m)}), sp.csr_array((n + m, n))), 2**-53)
    dialogue = evaluator.evaluate(np.arange(count), np.zeros((count, n + m)), np.ones(count), np.zeros(n + m))
    data, structure = serve(in_tiles(dialogue, lambda _: (3, 4)), answer).data, evaluator.sparsity.structure
    for matrix, jacobian, hessian in zip(matrices, data.A, data.P, strict=True):
        assert np.array_equal(structure.A.csc(jacobian).toarray(), -matrix[n:, :n])
        assert np.array_equal(structure.P.csc(hessian).toarray(), np.triu(matrix[:n, :n]))
    assert structure.A.size == matrices[:, n:].any(axis=0).sum()


@pytest.mark.parametrize("horizon", [10, 400])
def test_the_products_do_not_grow_with_the_horizon(horizon):
    layer = NonlinearLayer(*swing_up(torch, torch.cat, horizon))
    states, guesses = (torch.tensor(0.1 * part) for part in pendulums(2, horizon))
    layer(states, start=guesses)
    assert seeds_of(layer) <= 6
    assert horizon == 10 or layer.reports[0].method == "sparse"


def test_a_dense_constraint_costs_one_product():
    layer = NonlinearLayer(lambda z, p: (z * z.log() - p * z).sum(), h=lambda z, p: z.sum() - 1)
    p = torch.linspace(-1, 1, 300, dtype=torch.float64)
    close(layer(p, start=torch.ones_like(p))[0], p.softmax(0), 1e-12)
    assert seeds_of(layer) == 3


def test_an_entry_that_a_relu_has_hidden_enters_the_gradient():
    layer = NonlinearLayer(lambda z, p: (z - p).square().sum() + (z[0] - z[-1]).relu().square())
    hidden = torch.arange(12.0, dtype=torch.float64)
    layer(hidden, start=hidden)
    expected = np.eye(12)
    expected[np.ix_([0, -1], [0, -1])] = np.array([[2, 1], [1, 2]]) / 3
    close(torch.func.jacrev(lambda p: layer(p, start=hidden)[0])(-hidden), expected)
