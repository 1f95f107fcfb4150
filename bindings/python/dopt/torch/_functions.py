"""The autograd nodes. They take tensors on the CPU.

`Solve` has one more output than the program, the state, which every derivative takes. It has no entries. Its
leading axes are those of the items, whatever `vmap` has put between them. It also stands for the point at
which the derivative was taken: a gradient or a tangent that reaches it is a second derivative of the
solution, and is refused.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch.autograd import forward_ad

from dopt._layers.call import Call
from dopt._layers.native import VALUE
from dopt._layers.operations import SECOND_DERIVATIVE, Operation, align, present, spread
from dopt._layers.program import Shape, lead_of
from dopt._layers.run import Run

Method = TypeVar("Method", bound=Callable[..., Any])

_STATE = (0,)  # a state has one axis after the leading ones

_is_legacy_batched = torch._C._functorch.is_legacy_batchedtensor
_PROXY = torch._C._TorchDispatchModeKey.PROXY
_mode_before_dispatch = getattr(torch._ops, "_get_dispatch_mode_pre_dispatch", lambda _: None)
_keeps_graph = getattr(torch._C._autograd, "_get_current_graph_task_keep_graph", lambda: True)


def uncompiled(function: Method) -> Method:
    """Keeps the compiler out of a function that a compiled one calls. It would turn NumPy's arrays into tensors."""
    return torch.compiler.disable(function)  # type: ignore[no-any-return]


def is_transformed() -> bool:
    """Whether `torch.func` or forward mode is at work. If not, the nodes can take shorter ways."""
    return torch._C._are_functorch_transforms_active() or forward_ad._current_level >= 0


def is_recorded() -> bool:
    """Whether `make_fx` is recording. It sees only operators, and would take what NumPy returns for a constant."""
    return torch._C._get_dispatch_mode(_PROXY) is not None or _mode_before_dispatch(_PROXY) is not None


def _check_not_recorded() -> None:
    if is_recorded():
        raise NotImplementedError(
            "make_fx cannot record this use of a dOPT layer; call the layer inside the recorded function, and "
            "differentiate it there with torch.autograd.grad, dual tensors or torch.func.linearize"
        )


class Job:
    """What `Solve` is asked to do, and where it leaves its run."""

    __slots__ = ("call", "smoothing", "run")
    run: Run

    def __init__(self, call: Call, smoothing: float) -> None:
        self.call, self.smoothing = call, smoothing

    def solve(self, inputs: Sequence[Tensor], copy: bool) -> tuple[Tensor, ...]:
        _check_not_recorded()
        self.run, outputs = Run.solve(self.call, list(map(to_numpy, inputs)), self.smoothing, copy=copy)
        return tuple(map(torch.from_numpy, (self.run.states[..., :0].copy(), *outputs)))


class Solve(torch.autograd.Function):
    """(job, *inputs) → (state, *outputs)."""

    @staticmethod
    def forward(job: Job, *inputs: Tensor) -> tuple[Tensor, ...]:
        return job.solve(inputs, copy=True)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
        job, *tensors = inputs
        ctx.leads = _leads(tensors, job.call.program.inputs)
        _keep(ctx, job.run, output[0])

    @staticmethod
    @uncompiled
    def backward(ctx: Any, on_state: Tensor | None, *seeds: Tensor | None) -> tuple[Any, ...]:
        if on_state is not None:
            raise NotImplementedError(SECOND_DERIVATIVE)
        run, (state,) = _recall(ctx)
        given, wanted = present(seeds), _needed(ctx, 1)
        operation = Operation(run.call.program, "vjp", given, wanted, tuple([ctx.leads[k] for k in wanted]))
        gradients = _apply(run, operation, state, [seeds[k] for k in given])
        return None, *spread(gradients, wanted, len(ctx.leads))

    @staticmethod
    def jvp(ctx: Any, _: None, *tangents: Tensor | None) -> tuple[Any, ...]:
        (state,) = ctx.saved_tensors
        program, given = ctx.run.call.program, present(tangents)
        count = len(program.outputs)
        leads = (lead_of(state, _STATE),) * count
        operation = Operation(program, "jvp", given, tuple(range(count)), leads)
        return _marker(state), *_apply(ctx.run, operation, state, [tangents[k] for k in given])

    @staticmethod
    def vmap(info: Any, axes: tuple[Any, ...], job: Job, *inputs: Tensor) -> tuple[Any, Any]:
        aligned, _ = align(torch.movedim, inputs, axes[1:], job.call.program.inputs)
        results = Solve.apply(job, *aligned)
        return results, (0,) * len(results)


class PlainSolve(torch.autograd.Function):
    """`Solve` outside the transforms. PyTorch calls a node without `setup_context` in a fraction of the time."""

    @staticmethod
    def forward(ctx: Any, job: Job, *inputs: Tensor) -> tuple[Tensor, ...]:
        results = job.solve(inputs, copy=any(ctx.needs_input_grad))
        ctx.run, ctx.leads = job.run, _leads(inputs, job.call.program.inputs)
        ctx.set_materialize_grads(False)
        ctx.save_for_backward(results[0])
        return results

    backward = staticmethod(Solve.backward)


class Linear(torch.autograd.Function):
    """(run, operation, state, *operands) → results. It is differentiable in the operands."""

    @staticmethod
    def forward(run: Run, operation: Operation, state: Tensor, *operands: Tensor) -> Any:
        _check_not_recorded()
        results = run.arranged(state.shape[:-1]).evaluate(operation, list(map(to_numpy, operands)))
        return tuple(map(torch.from_numpy, results))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        run, ctx.operation, state, *operands = inputs
        ctx.leads = _leads(operands, ctx.operation.operand_shapes)
        _keep(ctx, run, state)

    @staticmethod
    @uncompiled
    def backward(ctx: Any, *seeds: Tensor | None) -> tuple[Any, ...]:
        run, (state,) = _recall(ctx)
        given, wanted = present(seeds), _needed(ctx, 3)
        operation = ctx.operation.transposed(given, wanted, ctx.leads)
        gradients = _apply(run, operation, state, [seeds[i] for i in given])
        # Autograd visits Solve with the marker only if the second derivative is really needed.
        marker = _marker(state) if given else None
        return None, None, marker, *spread(gradients, wanted, len(ctx.leads))

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor | None) -> Any:
        if tangents[2] is not None:
            raise NotImplementedError(SECOND_DERIVATIVE)
        operands = tangents[3:]
        given = present(operands)
        operation = ctx.operation.restricted(given)
        return _apply(ctx.run, operation, ctx.saved_tensors[0], [operands[i] for i in given])

    @staticmethod
    def vmap(info: Any, axes: tuple[Any, ...], run: Run, operation: Operation, *arrays: Tensor) -> tuple[Any, Any]:
        shapes = [_STATE, *operation.operand_shapes]
        aligned, rank = align(torch.movedim, arrays, axes[2:], shapes, operation.leads)
        results = Linear.apply(run, operation.mapped(info.batch_size, rank), *aligned)
        return tuple(operation.unpadded(results)), (0,) * len(results)


class Value(torch.autograd.Function):
    """(run, state, *inputs) → the optimal value.

    Its derivatives are those of `Gradient`, so that it has a Hessian.
    """

    @staticmethod
    def forward(run: Run, state: Tensor, *inputs: Tensor) -> Tensor:
        return torch.from_numpy(run.states[..., VALUE].astype(run.call.dtype).reshape(state.shape[:-1]))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        _keep(ctx, *inputs)

    @staticmethod
    @uncompiled
    def backward(ctx: Any, seed: Tensor | None) -> tuple[Any, ...]:
        run, (state, *inputs) = _recall(ctx)
        wanted = _needed(ctx, 2)
        if seed is None or not wanted:
            return (None,) * (2 + len(inputs))
        program = run.call.program
        if not torch.is_grad_enabled() and not is_transformed():  # so no Hessian will be asked for
            leads = tuple(lead_of(inputs[k], program.inputs[k]) for k in wanted)
            sums = _apply(run, Operation(program, "vjp", (program.value,), wanted, leads), state, [seed])
            return None, None, *spread(sums, wanted, len(inputs))
        gradients = [
            (gradient * seed[(..., *[None] * len(program.inputs[k]))]).sum_to_size(inputs[k].shape)
            for k, gradient in zip(wanted, Gradient.apply(run, wanted, state, *inputs), strict=True)
        ]
        return None, None, *spread(gradients, wanted, len(inputs))

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor | None) -> Any:
        state, *inputs = ctx.saved_tensors
        given = present(tangents[2:])
        gradients = Gradient.apply(ctx.run, given, state, *inputs)
        ranks = tuple(len(ctx.run.call.program.inputs[k]) for k in given)
        return Inner.apply(ranks, *gradients, *(tangents[2 + k] for k in given))

    @staticmethod
    def vmap(info: Any, axes: tuple[Any, ...], run: Run, *arrays: Tensor) -> tuple[Any, int]:
        aligned, _ = align(torch.movedim, arrays, axes[1:], [_STATE, *run.call.program.inputs])
        return Value.apply(run, *aligned), 0


class Status(torch.autograd.Function):
    """(run, state) → the items' statuses. It is a node only for `vmap` to map it."""

    @staticmethod
    def forward(run: Run, state: Tensor) -> Tensor:
        return torch.from_numpy(run.statuses().reshape(state.shape[:-1]))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.mark_non_differentiable(output)

    @staticmethod
    def vmap(info: Any, axes: tuple[Any, ...], run: Run, state: Tensor) -> tuple[Any, int]:
        return Status.apply(run, state.movedim(axes[1], 0)), 0


class Gradient(torch.autograd.Function):
    """(run, wanted, state, *inputs) → the optimal value's gradients, item by item."""

    @staticmethod
    def forward(run: Run, wanted: tuple[int, ...], state: Tensor, *inputs: Tensor) -> Any:
        leads = (lead_of(state, _STATE),) * len(wanted)
        return Linear.forward(run, Operation(run.call.program, "gradient", (), wanted, leads), state)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        run, ctx.wanted, state, *tensors = inputs
        ctx.leads = _leads(tensors, run.call.program.inputs)
        _keep(ctx, run, state)

    @staticmethod
    @uncompiled
    def backward(ctx: Any, *seeds: Tensor | None) -> tuple[Any, ...]:
        run, (state,) = _recall(ctx)
        given, wanted = tuple(ctx.wanted[i] for i in present(seeds)), _needed(ctx, 3)
        leads = tuple(ctx.leads[k] for k in wanted)
        operation = Operation(run.call.program, "hessian", given, wanted, leads)
        products = _apply(run, operation, state, [seed for seed in seeds if seed is not None])
        return None, None, None, *spread(products, wanted, len(ctx.leads))

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor | None) -> Any:
        (state,) = ctx.saved_tensors
        given = present(tangents[3:])
        leads = (lead_of(state, _STATE),) * len(ctx.wanted)
        operation = Operation(ctx.run.call.program, "hessian", given, ctx.wanted, leads)
        return _apply(ctx.run, operation, state, [tangents[3 + k] for k in given])

    @staticmethod
    def vmap(info: Any, axes: tuple[Any, ...], run: Run, wanted: tuple[int, ...], *arrays: Tensor) -> tuple[Any, Any]:
        aligned, _ = align(torch.movedim, arrays, axes[2:], [_STATE, *run.call.program.inputs])
        return Gradient.apply(run, wanted, *aligned), (0,) * len(wanted)


class Inner(torch.autograd.Function):
    """(ranks, *left, *right) → Σ⟨left, right⟩, each over its last `rank` axes.

    PyTorch drops an outer forward mode's tangents at the plain operations inside a `jvp`, and
    so would give zero for the Hessian; it keeps them at a Function.
    """

    @staticmethod
    def forward(ranks: tuple[int, ...], *factors: Tensor) -> Any:
        products = zip(ranks, factors, factors[len(ranks) :], strict=False)
        return sum(
            (left * right).sum(tuple(range(-rank, 0))) if rank else left * right for rank, left, right in products
        )

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.ranks, *factors = inputs
        ctx.save_for_backward(*factors)
        ctx.save_for_forward(*factors)

    @staticmethod
    def backward(ctx: Any, seed: Tensor) -> tuple[Any, ...]:
        factors, count = ctx.saved_tensors, len(ctx.ranks)
        pairs = zip(ctx.ranks * 2, factors, factors[count:] + factors[:count], strict=True)
        return None, *((other * seed[(..., *[None] * rank)]).sum_to_size(own.shape) for rank, own, other in pairs)

    @staticmethod
    def jvp(ctx: Any, _: None, *tangents: Tensor) -> Any:
        factors, count = ctx.saved_tensors, len(ctx.ranks)
        return Inner.apply(ctx.ranks * 2, *tangents, *factors[count:], *factors[:count])

    @staticmethod
    def vmap(info: Any, axes: tuple[Any, ...], ranks: tuple[int, ...], *factors: Tensor) -> tuple[Any, int]:
        aligned, _ = align(torch.movedim, factors, axes[1:], [(0,) * rank for rank in ranks * 2])
        return Inner.apply(ranks, *aligned), 0


def _apply(run: Run, operation: Operation, state: Tensor, operands: Sequence[Any]) -> Any:
    if not operation.given or not operation.wanted:
        return (None,) * len(operation.wanted)
    batched = list(map(_is_legacy_batched, operands))
    if not any(batched):
        needs_node = torch.is_grad_enabled() or is_transformed()
        return (Linear.apply if needs_node else Linear.forward)(run, operation, state, *operands)
    # `is_grads_batched` and `vectorize=True` use an older vmap, which calls no Function's rule.
    level = torch._C._vmapmode_increment_nesting() - 1
    torch._C._vmapmode_decrement_nesting()
    plain = [torch._remove_batch_dim(t, level, 0, 0) if b else t for t, b in zip(operands, batched, strict=True)]
    info = SimpleNamespace(batch_size=len(plain[batched.index(True)]))
    axes = None, None, None, *(0 if b else None for b in batched)
    results, _ = Linear.vmap(info, axes, run, operation, state, *plain)
    return tuple(torch._add_batch_dim(result, 0, level) for result in results)


def _keep(ctx: Any, run: Run, *tensors: Tensor) -> None:
    ctx.run = run
    ctx.set_materialize_grads(False)
    ctx.save_for_backward(*tensors)
    ctx.save_for_forward(*tensors)


def _recall(ctx: Any) -> tuple[Run, tuple[Tensor, ...]]:
    """What `_keep` kept. The run is let go when autograd lets the tensors go.

    A node lives as long as any loss computed from it, and would hold its factorisations as long.
    """
    tensors, run = ctx.saved_tensors, ctx.run
    if not _keeps_graph():
        ctx.run = None
    return run, tensors


def _marker(state: Tensor) -> Tensor:
    return torch.zeros(state.shape, dtype=state.dtype, device=state.device)


def _needed(ctx: Any, skipped: int) -> tuple[int, ...]:
    return tuple([k for k, needed in enumerate(ctx.needs_input_grad[skipped:]) if needed])


def _leads(tensors: Sequence[Tensor], shapes: Sequence[Shape]) -> list[Shape]:
    return [lead_of(tensor, shape) for tensor, shape in zip(tensors, shapes, strict=True)]


def to_numpy(tensor: Tensor) -> Any:
    """The tensor's own memory, if the library can read its type."""
    dtype = tensor.dtype
    return (tensor if dtype is torch.float64 or dtype is torch.float32 else tensor.double()).numpy(force=True)
