"""The layers as registered operators, which a compiled graph can hold.

An operator takes only tensors and constants, so it knows its call by a name, and it returns the states.
A derivative uses the layer's last run if the states came from that, and otherwise factors again.
"""

from __future__ import annotations

import operator
import weakref
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
import torch
from torch import Tensor
from torch.autograd import forward_ad
from torch.fx.experimental.symbolic_shapes import guard_scalar

from dopt._call import Precision, checked_smoothing
from dopt._errors import InputError, warn
from dopt._layers.call import Call, Request
from dopt._layers.integers import Integers
from dopt._layers.interface import Argument, Interface, Result, Source
from dopt._layers.native import VALUE, state_size
from dopt._layers.operations import Operation, align, present, spread
from dopt._layers.program import Shape, lead_of
from dopt._layers.run import Run
from dopt._layers.settings import Settings
from dopt.torch._dialect import TORCH
from dopt.torch._functions import to_numpy, uncompiled

Owner = TypeVar("Owner")

MAPPED_SMOOTHING = "smoothing is mapped over, but a batch shares one; loop over several amounts"

# An older compiler cannot follow a layer, so the graph breaks there.
_TRACES = torch.__version__ >= "2.6"
# This version is known to take a SciPy matrix for a constant, and to be right where a transform's graph breaks.
# 2.10 does neither.
_IS_RECENT = torch.__version__ >= "2.16"

_calls: weakref.WeakValueDictionary[str, Call] = weakref.WeakValueDictionary()


def _named(name: str) -> Call:
    return _known(_calls, name)


def _known(owners: Mapping[str, Owner], name: str) -> Owner:
    owner = owners.get(name)
    if owner is None:
        raise RuntimeError(
            "the graph's dOPT layer has been deleted, or belongs to another process; "
            "keep the layer alive, or compile the model again"
        )
    return owner


def can_trace(values: Sequence[Any]) -> bool:
    """Whether a graph can hold a call with these values. Of the transforms, the operator has a rule only for `vmap`."""
    if not _TRACES or forward_ad._current_level >= 0:
        return False
    for value in values:
        if isinstance(value, Tensor) and value.layout != torch.strided:
            return False
        if not _IS_RECENT and sp.issparse(value[0] if isinstance(value, tuple) and value else value):
            return False
    return not torch._C._are_functorch_transforms_active() or _compiles_only_maps()


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def _compiles_only_maps() -> Any:
    if not only_maps() and not _IS_RECENT:
        warn(
            f"PyTorch {torch.__version__} can return zero for a derivative of torch.func whose graph breaks, as it "
            "does at this layer; use backward() or leave the function uncompiled, or upgrade to PyTorch 2.16"
        )
    return only_maps()


def only_maps() -> bool:
    """Whether no transform of `torch.func` but `vmap` is at work."""
    levels = torch._C._functorch.get_interpreter_stack() or ()
    return all(level.key() == torch._C._functorch.TransformType.Vmap for level in levels)


def _fixed(value: Any) -> Any:
    """The value with its numbers as constants of the graph. The compiler makes a variable of one that has changed."""
    if isinstance(value, Mapping):
        return {key: _fixed(entry) for key, entry in value.items()}
    if isinstance(value, int) and not isinstance(value, bool):
        return operator.index(value)
    return guard_scalar(value) if isinstance(value, float) else value


def enlist(
    settings: Settings,
    request: Request,
    precision: Precision,
    dtype: torch.dtype,
    A: Any = None,
    P: Any = None,
    point: str = "",
) -> tuple[str, Interface, bool]:
    """The name of a call, its interface less the formula, and whether it has one.

    A graph fixes the sizes of one item, but not the number of items.
    """
    A, P = (tuple([_fixed(size) for size in form]) if isinstance(form, tuple) else form for form in (A, P))
    solver_args, *options = request
    name, derives, arguments, sources, results = _enlist(
        settings.key, precision, dtype, A, P, point, _fixed(solver_args), *options
    )
    interface = Interface(
        tuple([Argument(*fields) for fields in arguments]),
        tuple([Source(*fields) for fields in sources]),
        tuple([Result(*fields) for fields in results]),
    )
    return name, interface, derives


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def _enlist(key: str, precision: Precision, dtype: torch.dtype, A: Any, P: Any, point: str, *request: Any) -> Any:
    """The compiler runs this once, and takes what it returns for constants, so those are plain tuples."""
    return _describe(Settings.by_key[key], precision, dtype, (A, P, point), Request(*request))


@uncompiled
def _describe(
    settings: Settings, precision: Precision, dtype: torch.dtype, forms: tuple[Any, ...], request: Request
) -> Any:
    engine = settings.select(*forms)
    single = dtype is torch.float32 and not engine.interface.is_exponential
    name, call = settings.named_call(engine, request, precision, single)
    _calls[name] = call
    *groups, formula = engine.interface
    return name, bool(formula.results), *(tuple(map(tuple, group)) for group in groups)


@torch.compiler.allow_in_graph  # type: ignore[untyped-decorator]
def derived(name: str, precision: Precision, *values: Tensor) -> tuple[Tensor, ...]:
    """The results of a call's formula. The compiler records its tensor operations without reading its Python."""
    return tuple(_named(name).engine.interface.derived(TORCH, values, precision))


def constant(value: Any) -> Tensor:
    """A number or a NumPy array as a tensor that has all its digits."""
    if isinstance(value, (int, float)):
        return scalar(value)
    return torch.from_numpy(value)


def scalar(value: Any) -> Tensor:
    """A number as a tensor, in a way that lets it change without another compilation."""
    return value.cpu() if isinstance(value, Tensor) else torch.ones((), dtype=torch.float64, device="cpu") * value


_LARGEST_TANGENT = 1e100  # the core refuses a much larger one

# The schemas are written out because PyTorch 2.4 cannot infer them from postponed annotations.
_SOLVE = "(str name, Tensor smoothing, Tensor[] inputs) -> Tensor[]"
_JVP = "(str name, Tensor smoothing, Tensor states, Tensor[] inputs, int[] given, Tensor[] tangents) -> Tensor[]"
_VJP = (
    "(str name, Tensor smoothing, Tensor states, Tensor[] inputs, int[] given, Tensor[] seeds, int[] wanted)"
    " -> Tensor[]"
)


@torch.library.custom_op("dopt::solve", mutates_args=(), schema=_SOLVE)
def solve(name: str, smoothing: Tensor, inputs: Sequence[Tensor]) -> list[Tensor]:
    """The states, the statuses, the program's outputs and the optimal value."""
    call = _named(name)
    run, outputs = Run.solve(call, list(map(to_numpy, inputs)), checked_smoothing(smoothing))
    arrays = run.states, run.statuses(), *outputs, run.states[..., VALUE].astype(call.dtype)
    return list(map(torch.from_numpy, arrays))


@torch.library.custom_op("dopt::vjp", mutates_args=(), schema=_VJP)
def vjp(
    name: str,
    smoothing: Tensor,
    states: Tensor,
    inputs: Sequence[Tensor],
    given: Sequence[int],
    seeds: Sequence[Tensor],
    wanted: Sequence[int],
) -> list[Tensor]:
    """The gradients in the inputs that are wanted, from the seeds of the results that are given."""
    call = _named(name)
    leads = tuple(lead_of(inputs[k], call.program.inputs[k]) for k in wanted)
    run = Run.recalled(call, smoothing.item(), list(map(to_numpy, inputs)), to_numpy(states))
    gradients = run.evaluate(
        Operation(call.program, "vjp", tuple(given), tuple(wanted), leads), list(map(to_numpy, seeds))
    )
    return list(map(torch.from_numpy, gradients))


@torch.library.custom_op("dopt::jvp", mutates_args=(), schema=_JVP)
def jvp(
    name: str, smoothing: Tensor, states: Tensor, inputs: Sequence[Tensor], given: Sequence[int], tangents: Any
) -> list[Tensor]:
    """The changes of the outputs and of the optimal value, from the tangents of the inputs that are given."""
    call, lead = _named(name), tuple(states.shape[:-1])
    program, count, directions = call.program, len(call.program.outputs), list(map(to_numpy, tangents))
    run = Run.recalled(call, smoothing.item(), list(map(to_numpy, inputs)), to_numpy(states))
    if not all(np.abs(direction, dtype=float).max(initial=0) < _LARGEST_TANGENT for direction in directions):
        # torch.func.linearize traces with uninitialised tangents, so these must not raise.
        return [_empty((*lead, *shape), call.dtype).fill_(np.nan) for shape in program.results]
    operation = Operation(program, "jvp", tuple(given), tuple(range(count)), (lead,) * count)
    changes = run.evaluate(operation, directions) if count else []
    value = np.zeros(lead, call.dtype)
    if call.engine.interface.has_value:
        slopes = run.evaluate(Operation(program, "gradient", (), tuple(given), (lead,) * len(given)), [])
        for slope, direction in zip(slopes, directions, strict=True):
            value += (slope * direction).sum(tuple(range(len(lead), slope.ndim)))
    return list(map(torch.from_numpy, [*changes, value]))


def solve_duals(name: str, smoothing: Tensor, inputs: Sequence[Tensor]) -> list[Tensor]:
    """As `solve`, also for dual tensors, whose tangents an operator would drop."""
    if forward_ad._current_level < 0:
        return solve(name, smoothing, inputs)  # type: ignore[no-any-return]
    primals, tangents = map(list, zip(*map(forward_ad.unpack_dual, inputs), strict=True))
    (states, statuses, *results), given = solve(name, smoothing, primals), present(tangents)
    if given:
        changes = jvp(name, smoothing, states, primals, given, [tangents[k] for k in given])
        results = list(map(forward_ad.make_dual, results, changes))
    return [states, statuses, *results]


def _empty(shape: Sequence[Any], dtype: Any) -> Tensor:
    return torch.empty(shape, dtype=getattr(torch, np.dtype(dtype).name), device="cpu")


@solve.register_fake
def _solve_shapes(name: str, smoothing: Tensor, inputs: Sequence[Tensor]) -> list[Tensor]:
    call = _named(name)
    lead = torch.broadcast_shapes(*map(lead_of, inputs, call.program.inputs))
    results = [_empty((*lead, *shape), call.dtype) for shape in call.program.results]
    return [_empty((*lead, state_size(call.program)), np.float64), _empty(lead, np.int32), *results]


@jvp.register_fake
def _jvp_shapes(name: str, smoothing: Tensor, states: Any, inputs: Any, given: Any, tangents: Any) -> list[Tensor]:
    results: list[Tensor] = _solve_shapes(name, smoothing, inputs)
    return results[2:]


@vjp.register_fake
def _vjp_shapes(
    name: str, smoothing: Any, states: Any, inputs: Any, given: Any, seeds: Any, wanted: Any
) -> list[Tensor]:
    return [_empty(inputs[k].shape, _named(name).dtype) for k in wanted]


def _solve_mapped(info: Any, axes: Any, name: str, smoothing: Tensor, inputs: Sequence[Tensor]) -> Any:
    if axes[1] is not None:
        raise InputError(MAPPED_SMOOTHING)
    results = solve(name, smoothing, align(torch.movedim, inputs, axes[2], _named(name).program.inputs)[0])
    return results, [0] * len(results)


def _keep(ctx: Any, inputs: tuple[Any, ...], output: list[Tensor]) -> None:
    ctx.name, smoothing, tensors = inputs
    ctx.wanted = [k for k, tensor in enumerate(tensors) if tensor.requires_grad]
    ctx.set_materialize_grads(False)
    ctx.mark_non_differentiable(*output[:2])
    ctx.save_for_backward(smoothing, output[0], *tensors)


def _backward(ctx: Any, seeds: list[Tensor | None]) -> tuple[Any, ...]:
    (smoothing, states, *inputs), given = ctx.saved_tensors, present(seeds[2:])
    if not given:
        return None, None, [None] * len(inputs)
    gradients = vjp(ctx.name, smoothing, states, inputs, given, [seeds[2 + k] for k in given], ctx.wanted)
    return None, None, spread(gradients, ctx.wanted, len(inputs))


_CHOOSE = "(str key, bool keep_going, float[] precision, Tensor[] values) -> (Tensor, Tensor)"


def _search(key: str) -> tuple[Integers, list[Shape]]:
    """A layer's search for its integers, and the shapes of its arguments."""
    integers = _known(Settings.by_key, key).integers
    assert integers is not None
    return integers, [argument.shape for argument in integers.relaxation.interface.arguments]


@torch.library.custom_op("dopt::choose", mutates_args=(), schema=_CHOOSE)
def choose(key: str, keep_going: bool, precision: Sequence[float], values: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
    """The optimal integers and the statuses of the search."""
    arrays = [value.numpy(force=True) if value.is_complex() else to_numpy(value) for value in values]
    integers, statuses = _search(key)[0].choose(arrays, precision, keep_going)
    return torch.from_numpy(integers), torch.from_numpy(statuses)


@choose.register_fake
def _choose_shapes(key: str, keep_going: bool, precision: Any, values: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
    integers, shapes = _search(key)
    lead = torch.broadcast_shapes(*map(lead_of, values, shapes))
    return _empty((*lead, integers.count), np.int32), _empty(lead, np.int32)


def _choose_mapped(info: Any, axes: Any, key: str, keep_going: bool, precision: Any, values: Sequence[Tensor]) -> Any:
    return choose(key, keep_going, precision, align(torch.movedim, values, axes[3], _search(key)[1])[0]), (0, 0)


solve.register_autograd(_backward, setup_context=_keep)
if _TRACES:
    solve.register_vmap(_solve_mapped)
    choose.register_vmap(_choose_mapped)
if hasattr(solve, "register_effect"):
    solve.register_effect(torch._library.effects.EffectType.ORDERED)  # it may raise, so it runs even if it is unused
