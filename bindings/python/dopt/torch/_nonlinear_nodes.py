"""The autograd nodes of a nonlinear layer.

`Solve` finds the points and has no derivative. `Attach` makes them follow the Lagrangian's gradient
there, which is a plain function of the parameters. Its state holds the items' numbers, whatever `vmap`
has put between them. A gradient or a tangent that reaches the state is a second derivative, and is refused.
"""

from __future__ import annotations

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dopt._layers.operations import align
from dopt._layers.program import Shape, lead_of
from dopt._nonlinear.axes import itemised
from dopt._nonlinear.layer import Call
from dopt._nonlinear.queries import Query, in_tiles, serve
from dopt._nonlinear.run import SECOND_DERIVATIVE, TRANSPOSE, Kind, Run
from dopt.torch._functions import to_numpy, uncompiled
from dopt.torch._nonlinear_functions import Server, Values

_VECTOR = (0,)  # a shape with one axis, for `align`

# A query is cut into tiles whose products have at most so many entries, which bounds autograd's memory.
_TILE_ENTRIES = 1 << 20

_keeps_graph = getattr(torch._C._autograd, "_get_current_graph_task_keep_graph", lambda: True)


class Job:
    """What `Solve` is asked to do, and where it leaves its run."""

    run: Run
    stand_in: tuple[Tensor | None, ...] = ()
    """If some items failed and others did not: the point of a solved one, and those of its tensors that vary."""

    def __init__(self, call: Call, values: Values, shapes: Sequence[Shape]) -> None:
        self.call, self.values, self.shapes = call, values, shapes


def _tile(query: Query) -> tuple[int, int]:
    size = query.points.shape[1]
    seeds = max(1, min(len(query.seeds), _TILE_ENTRIES // size))
    return max(1, _TILE_ENTRIES // (seeds * size)), seeds


class Solve(torch.autograd.Function):
    """(job, given, *tensors) → (numbers, points, statuses). It is a node only for `vmap` to map it."""

    @staticmethod
    def forward(job: Job, given: Tensor, *tensors: Tensor) -> tuple[Tensor, ...]:
        lead = np.broadcast_shapes(given.shape[:-1], *map(lead_of, tensors, job.shapes))
        with torch.inference_mode(False), torch.enable_grad():
            flat, axes = itemised(torch, tensors, job.shapes, lead)
            server = Server(job.values, flat, axes, given, job.call.sizes.n)
            run = job.run = serve(in_tiles(job.call.solve(to_numpy(given.cpu()), lead), _tile), server)
        points = torch.tensor(run.points).to(given.dtype).to(given.device)
        if run.batch.errors and (run.statuses >= 0).any():
            i = int(np.argmax(run.statuses >= 0))
            job.stand_in = points[i], *(None if axis is None else t[i] for t, axis in zip(flat, axes, strict=True))
        numbers = torch.arange(len(points), dtype=torch.float64, device="cpu").reshape(lead)
        statuses = torch.tensor(run.statuses.reshape(lead), device=given.device)
        return numbers, points.reshape(*lead, points.shape[1]), statuses

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
        ctx.mark_non_differentiable(*output)

    @staticmethod
    def vmap(info: Any, axes: tuple[Any, ...], job: Job, *arrays: Tensor) -> tuple[Any, Any]:
        aligned, _ = align(torch.movedim, arrays, axes[1:], [_VECTOR, *job.shapes])
        return Solve.apply(job, *aligned), (0, 0, 0)


class Attach(torch.autograd.Function):
    """(run, numbers, points, residuals) → (state, points)."""

    @staticmethod
    def forward(run: Run, numbers: Tensor, points: Tensor, residuals: Tensor) -> tuple[Tensor, Tensor]:
        return numbers.clone(), points.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, Tensor]) -> None:
        _keep(ctx, inputs[0], output[0])
        ctx.shape = inputs[3].shape

    @staticmethod
    @uncompiled
    def backward(ctx: Any, on_state: Tensor | None, seed: Tensor | None) -> tuple[Any, ...]:
        if on_state is not None:
            raise NotImplementedError(SECOND_DERIVATIVE)
        run, state = _recall(ctx)
        return None, None, None, None if seed is None else _linear(run, "vjp", state, seed).sum_to_size(ctx.shape)

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> tuple[Tensor, Tensor]:
        (state,) = ctx.saved_tensors
        return torch.zeros_like(state), _linear(ctx.run, "jvp", state, tangents[3])

    @staticmethod
    def vmap(info: Any, axes: tuple[Any, ...], run: Run, *arrays: Tensor) -> tuple[Any, Any]:
        aligned, _ = align(torch.movedim, arrays, axes[1:], [(), _VECTOR, _VECTOR])
        points, residuals = torch.broadcast_tensors(*aligned[1:])
        return Attach.apply(run, aligned[0].expand(points.shape[:-1]), points, residuals), (0, 0)


class Linear(torch.autograd.Function):
    """(run, kind, state, operand) → a JVP or a VJP. It is differentiable in the operand."""

    @staticmethod
    def forward(run: Run, kind: Kind, state: Tensor, operand: Tensor) -> Tensor:
        result = run.differentiate(kind, to_numpy(state), to_numpy(operand.cpu()))
        return torch.from_numpy(result).to(operand.dtype).to(operand.device)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        run, ctx.kind, state, operand = inputs
        _keep(ctx, run, state)
        ctx.shape = operand.shape

    @staticmethod
    @uncompiled
    def backward(ctx: Any, seed: Tensor | None) -> tuple[Any, ...]:
        run, state = _recall(ctx)
        if seed is None:
            return None, None, None, None
        # Autograd visits Attach with the state's gradient only if the second derivative is really needed.
        return (
            None,
            None,
            torch.zeros_like(state),
            _linear(run, TRANSPOSE[ctx.kind], state, seed).sum_to_size(ctx.shape),
        )

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> Any:
        if tangents[2] is not None:
            raise NotImplementedError(SECOND_DERIVATIVE)
        return _linear(ctx.run, ctx.kind, ctx.saved_tensors[0], tangents[3])

    @staticmethod
    def vmap(info: Any, axes: tuple[Any, ...], run: Run, kind: Kind, *arrays: Tensor) -> tuple[Any, int]:
        return Linear.apply(run, kind, *align(torch.movedim, arrays, axes[2:], [(), _VECTOR])[0]), 0


def _linear(run: Run, kind: Kind, state: Tensor, operand: Tensor) -> Any:
    if not torch._C._functorch.is_legacy_batchedtensor(operand):
        return Linear.apply(run, kind, state, operand)
    # `is_grads_batched` and `vectorize=True` use an older vmap, which calls no Function's rule.
    level = torch._C._vmapmode_increment_nesting() - 1
    torch._C._vmapmode_decrement_nesting()
    plain = torch._remove_batch_dim(operand, level, 0, 0)
    result, _ = Linear.vmap(SimpleNamespace(), (None, None, None, 0), run, kind, state, plain)
    return torch._add_batch_dim(result, 0, level)


def _keep(ctx: Any, run: Run, state: Tensor) -> None:
    ctx.run = run
    ctx.set_materialize_grads(False)
    ctx.save_for_backward(state)
    ctx.save_for_forward(state)


def _recall(ctx: Any) -> tuple[Run, Tensor]:
    """What `_keep` kept. The run and its factorisations are let go when autograd lets the state go."""
    (state,), run = ctx.saved_tensors, ctx.run
    if not _keeps_graph():
        ctx.run = None
    return run, state
