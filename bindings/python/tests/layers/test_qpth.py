"""dopt.qpth against qpth itself, closed forms and differences."""

import pytest
import torch

import dopt
from dopt.qpth import QPFunction, QPSolvers

BATCH, N = 5, 4
NAMES = "QpGhAb"
EMPTY = torch.Tensor()


def draw(shared="", equalities=2, inequalities=6, rank=N, seed=0):
    """Feasible QPs, with one point that satisfies every item's equalities when A or b is shared."""
    generator = torch.Generator().manual_seed(seed)

    def normal(name, *shape):
        batch = () if name in shared else (BATCH,)
        return torch.randn(*batch, *shape, generator=generator, dtype=torch.float64)

    root = normal("Q", N, rank)
    data = {"Q": root @ root.mT + (rank == N) * torch.eye(N), "p": 5 * normal("p", N)}
    data |= {"G": normal("G", inequalities, N), "h": 0.5 + normal("h", inequalities).abs()}
    data |= {"A": normal("A", equalities, N), "b": 0.02 * normal("b", equalities)}
    return [value.requires_grad_() if value.numel() else EMPTY for value in data.values()]


def step(function, data):
    z = function(*data)
    weights = torch.linspace(-1, 2, z.numel(), dtype=z.dtype).reshape(z.shape)
    return z.detach(), torch.autograd.grad((z * weights).sum(), [value for value in data if value.numel()])


@pytest.mark.filterwarnings("ignore::UserWarning:qpth", "ignore:.*invalid escape")
@pytest.mark.parametrize("equalities", [0, 2])
@pytest.mark.parametrize("shared", ["", "QGhAb", "Gb", "phA", NAMES])
def test_results_are_those_of_qpth(shared, equalities):
    theirs = pytest.importorskip("qpth.qp").QPFunction(verbose=-1)
    data = draw(shared, equalities)
    (z, gradients), (want_z, want_gradients) = step(QPFunction(), data), step(theirs, data)
    torch.testing.assert_close(z, want_z, rtol=0, atol=1e-8)
    for name, gradient, want in zip(NAMES, gradients, want_gradients, strict=False):
        # qpth gives a shared tensor the mean of the items' gradients, though the true one is their sum.
        torch.testing.assert_close(gradient, want * (len(z) if name in shared else 1), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(("equalities", "inequalities"), [(0, 0), (0, 6), (2, 0), (2, 6)])
def test_gradients_match_differences(equalities, inequalities):
    data = draw("QGb", equalities, inequalities, seed=1)
    assert torch.autograd.gradcheck(QPFunction(solver=QPSolvers.CVXPY), data, fast_mode=True)


@pytest.mark.parametrize(("rank", "equalities"), [(2, 2), (1, 0), (0, 1)])
def test_q_may_be_semidefinite(rank, equalities):
    Q, p, _, _, A, b = draw("", equalities, rank=rank, seed=2)
    box = torch.cat([torch.eye(N), -torch.eye(N)]).double()
    h = torch.ones(2 * N, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda p, h, A, b: QPFunction()(Q, p, box, h, A, b), (p, h, A, b), fast_mode=True)


def test_a_projection_keeps_its_type_and_gets_a_batch_axis():
    point = torch.tensor([2.0, -1.0], requires_grad=True)
    z = QPFunction(1e-3, -1, 1, 2, check_Q_spd=False)(torch.eye(2), -point, -torch.eye(2), torch.zeros(2), EMPTY, EMPTY)
    z.sum().backward()
    assert z.dtype == torch.float32
    assert z.tolist() == [[2, 0]]
    assert point.grad.tolist() == [1, 0]


def test_an_infeasible_item_is_named():
    G, h = torch.tensor([[1.0], [-1.0]]), torch.tensor([[2.0, -1.0], [1.0, -2.0]])
    with pytest.raises(dopt.SolverError, match="item 1"):
        QPFunction()(torch.eye(1), torch.zeros(1), G, h, EMPTY, EMPTY)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("Q", torch.eye(N + 1), "Q has shape"),
        ("h", torch.ones(5), "h has shape"),
        ("h", EMPTY, "h has shape"),
        ("A", EMPTY, "A has shape"),
        ("G", torch.ones(N), "G has shape"),
        ("b", torch.ones(BATCH + 1, 2), "batch sizes differ"),
        ("A", None, "A must be a tensor"),
    ],
)
def test_bad_arguments_go_by_the_names_that_qpth_gives_them(name, value, message):
    data = dict(zip(NAMES, draw(), strict=True)) | {name: value}
    with pytest.raises(dopt.InputError, match=message):
        QPFunction()(*data.values())
