"""One training step on a batch, in each library's own fastest form."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
import workloads
from step_problems import Batch, Indices
from workloads import Array


class Step(NamedTuple):
    """`run` is what is timed. `convert` turns its result into the gradients in the batch's learnt parts."""

    run: Callable[[], Any]
    convert: Callable[[Any], dict[str, Array]]


# A library builds its layer once, for a structure, and then makes a step for any batch of it.
Library = Callable[[Batch], Callable[[Batch], Step]]


def _torch_run(solve: Callable[..., Any], arrays: dict[str, Array], batch: Batch, learnt: str) -> Callable[[], Any]:
    """`solve` takes the arrays as tensors, by name, and returns x."""
    tensors = {name: torch.tensor(np.ascontiguousarray(a), requires_grad=name in learnt) for name, a in arrays.items()}
    weights, leaves = torch.tensor(batch.weights), [tensors[name] for name in learnt]
    return lambda: torch.autograd.grad((solve(**tensors) * weights).sum(), leaves)


def _named(names: str, gradients: Sequence[Any]) -> dict[str, Array]:
    return {name: np.asarray(gradient) for name, gradient in zip(names, gradients, strict=True)}


def conic_layer(like: Batch) -> Callable[..., torch.Tensor]:
    """dOPT's map from a batch's data to x."""
    from dopt.torch import ConicLayer

    layer = ConicLayer(like.cones, outputs=["x"], **({"smoothing": like.smoothing} if like.smoothing else {}))
    A_pattern, P_pattern = like.patterns.get("A"), like.patterns.get("P")

    def solve(A: Any, b: Any, c: Any, P: Any = None) -> torch.Tensor:
        return layer(A if A_pattern is None else (A_pattern, A), b, c, P if P_pattern is None else (P_pattern, P))[0]

    return solve


def dopt(like: Batch) -> Callable[[Batch], Step]:
    """dOPT, through `ConicLayer`."""
    solve = conic_layer(like)
    return lambda batch: Step(
        _torch_run(solve, batch.data, batch, batch.learnt), functools.partial(_named, batch.learnt)
    )


def _split(batch: Batch) -> dict[str, Array]:
    """A QP in the terms of qpth and qpax: Gx ≤ h and Ax = b, with dense matrices."""
    A, b, z = batch.dense("A"), batch.data["b"], batch.cones.get("z", 0)
    return {"Q": batch.dense("P"), "p": batch.data["c"], "G": A[:, z:], "h": b[:, z:], "A": A[:, :z], "b": b[:, :z]}


def _joined(batch: Batch, names: str, gradients: Sequence[Any]) -> dict[str, Array]:
    """Undo `_split` for the gradients in those parts."""
    found = _named(names, gradients)
    A, b = (np.concatenate([found[name] for name in pair if name in found], axis=1) for pair in ("AG", "bh"))
    P = found["Q"] if found["Q"].ndim == 3 else found["Q"][:, :, None] * np.eye(batch.n)
    return {"A": A[(..., *batch.entries("A"))], "b": b, "c": found["p"], "P": P[(..., *batch.entries("P"))]}


def dopt_cvxpy(like: Batch) -> Callable[[Batch], Step]:
    """dOPT, through `CvxpyLayer`, for a QP with a dense A."""
    import cvxpy as cp

    from dopt.torch import CvxpyLayer

    names, diagonal, x = "QpGhAb" if like.cones.get("z") else "QpGh", "P" in like.patterns, cp.Variable(like.n)
    p = {name: cp.Parameter(array.shape[1:]) for name, array in _split(like).items() if name in names}
    p["Q"] = cp.Parameter(like.n, nonneg=True) if diagonal else cp.Parameter((like.n, like.n), PSD=True)
    quadratic = p["Q"] @ cp.square(x) if diagonal else cp.quad_form(x, p["Q"])
    constraints = [p["G"] @ x <= p["h"], *([p["A"] @ x == p["b"]] if "A" in p else [])]
    layer = CvxpyLayer(cp.Problem(cp.Minimize(quadratic / 2 + p["p"] @ x), constraints), list(p.values()), [x])

    def step(batch: Batch) -> Step:
        arrays = {name: array for name, array in _split(batch).items() if name in names} | {"Q": batch.data["P"]}
        run = _torch_run(lambda **tensors: layer(*tensors.values())[0], arrays, batch, names)
        return Step(run, functools.partial(_joined, batch, names))

    return step


def qpth(like: Batch) -> Callable[[Batch], Step]:
    """qpth, without its check that Q is definite."""
    from qpth.qp import QPFunction

    function, names = QPFunction(verbose=-1, check_Q_spd=False), "QpGhAb" if like.cones.get("z") else "QpGh"

    def step(batch: Batch) -> Step:
        arrays = {name: array if name in names else np.zeros(0) for name, array in _split(batch).items()}
        run = _torch_run(lambda **tensors: function(*tensors.values()), arrays, batch, names)
        return Step(run, functools.partial(_joined, batch, names))

    return step


def qpax(like: Batch) -> Callable[[Batch], Step]:
    """qpax, under `jit` and `vmap`."""
    import jax
    from qpax import solve_qp_primal

    jax.config.update("jax_enable_x64", True)
    gradient = jax.jit(jax.grad(lambda arrays, weights: (jax.vmap(solve_qp_primal)(*arrays) * weights).sum()))

    def step(batch: Batch) -> Step:
        arrays, weights = jax.device_put(([_split(batch)[name] for name in "QpAbGh"], batch.weights))
        return Step(
            lambda: jax.block_until_ready(gradient(arrays, weights)), functools.partial(_joined, batch, "QpAbGh")
        )

    return step


def _moreau_rows(batch: Batch) -> Indices:
    """Where each row goes: Moreau packs a matrix by its upper triangle. A PSD cone has the last rows."""
    places = np.arange(batch.m)
    for order in batch.cones.get("s", []):
        rows, columns, _ = workloads.triangle(order)
        places[-rows.size :] = batch.m - rows.size + rows * (rows + 1) // 2 + columns
    return places


def moreau(like: Batch, method: str = "auto") -> Callable[[Batch], Step]:
    """Moreau on the CPU, through `moreau.torch.Solver`."""
    import moreau as library
    from moreau.torch import Solver

    places, patterns = _moreau_rows(like), []
    orders = {"b": np.argsort(places), "c": np.arange(like.n)}
    for name in "PA":
        rows, columns = like.entries(name) if name in like.data else np.zeros((2, 0), np.intp)
        rows = places[rows] if name == "A" else rows
        orders[name] = np.lexsort((columns, rows))
        starts = np.searchsorted(rows[orders[name]], np.arange(like.shape(name)[0] + 1))
        patterns += [torch.tensor(starts), torch.tensor(columns[orders[name]])]
    keys = {"z": "num_zero_cones", "l": "num_nonneg_cones", "q": "so_cone_dims", "s": "psd_dims", "ep": "num_exp_cones"}
    cones = library.Cones(**{keys[key]: value for key, value in like.cones.items()})
    options: dict[str, Any] = {"solver": method}
    if like.smoothing:
        smoothed = library.IPMSettings(diff_method="smoothed", diff_smoothing_mu=like.smoothing)
        options = {"solver": "ipm", "ipm_settings": smoothed}
    settings = library.Settings(device="cpu", batch_size=like.count, **options)
    solver = Solver(like.n, like.m, *patterns, cones, settings)

    def step(batch: Batch) -> Step:
        arrays = {name: batch.flat(name)[..., orders[name]] for name in batch.data}
        arrays.setdefault("P", arrays["A"][..., :0])
        arrays["b"] = np.broadcast_to(arrays["b"], (batch.count, batch.m)).copy()
        run = _torch_run(lambda P, A, c, b: solver.solve(P, A, c, b).x, arrays, batch, batch.learnt)
        return Step(run, lambda found: {k: g[:, np.argsort(orders[k])] for k, g in _named(batch.learnt, found).items()})

    return step


LIBRARIES: dict[str, Library] = {
    "dOPT": dopt,
    "dOPT in CVXPY": dopt_cvxpy,
    "Moreau": moreau,
    "Moreau's IPM": functools.partial(moreau, method="ipm"),
    "qpth": qpth,
    "qpax": qpax,
}
