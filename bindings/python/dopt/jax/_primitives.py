"""Two primitives: the solve, and the linear operations that differentiate it.

A traced value cannot own a factorisation, so the solve returns its solution as a state: float64
seen as pairs of uint32, which keeps every digit when JAX runs in single precision. A derivative
uses the layer's last run if the state came from it, and otherwise factors the problem again
from the inputs and the state. Nothing but that last run is held.

Compiled for the CPU, they call the library directly. On other devices, and with outside solvers or
LPGD, which live in Python, they call back to the host. So they do if XLA refuses the library's handler.
"""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from dopt._call import checked_smoothing
from dopt._errors import InputError
from dopt._layers.call import Call
from dopt._layers.native import VALUE, state_size
from dopt._layers.operations import SECOND_DERIVATIVE, Operation, align, spread
from dopt._layers.program import Shape, lead_of
from dopt._layers.run import Run
from dopt.jax._xla import Site, target

_STATE = (0,)  # a state has one axis after the leading ones

# JAX caches the parameters of the primitives that it has traced, which would keep a deleted layer's memory. So it is
# told to hold a call weakly, and is given an operation without its program.
_held_weakly: set[type] = getattr(sys.modules.get("jax._src.util"), "weakref_cache_key_types", set())
_held_weakly.add(Call)


def _with_program(rule: Callable[..., Any]) -> Callable[..., Any]:
    def restored(*arguments: Any, call: Call, operation: Any) -> Any:
        return rule(*arguments, call=call, operation=Operation(call.program, *operation))

    return restored


def _primitive(name: str, host: Callable[..., Any], direct: Callable[..., Any], types: Callable[..., Any]) -> Primitive:
    """A primitive whose results have these `types`. `host` takes NumPy arrays, and `direct` is its way on the CPU."""

    def compute(*arrays: Any, expected: Sequence[Any], **params: Any) -> list[Any]:
        results = host(*map(np.asarray, arrays), **params)
        return [np.asarray(r, kind.dtype) for r, kind in zip(results, expected, strict=True)]

    def eager(*arrays: Any, **params: Any) -> Any:
        # Without XLA in between, errors keep their types.
        results = host(*map(np.asarray, arrays), **params)
        placed = [a.devices() for a in arrays if getattr(a, "committed", False)]
        alone = placed and len(placed[0]) == 1
        return jax.device_put(results, next(iter(placed[0])) if alone else None)

    def called_back(*arrays: Any, **params: Any) -> Any:
        expected = [jax.ShapeDtypeStruct(t.shape, t.dtype) for t in types(*map(jax.typeof, arrays), **params)]
        results = jax.pure_callback(functools.partial(compute, expected=expected, **params), expected, *arrays)
        return _varying_alike([*results, arrays[0]])[:-1]

    anywhere = mlir.lower_fun(called_back)

    def on_the_cpu(context: Any, *arrays: Any, call: Call, **params: Any) -> Any:
        if not call.in_core or call.lpgd is not None or target(call.engine.core.lib) is None:
            return anywhere(context, *arrays, call=call, **params)
        keep = context.module_context.add_keepalive
        return mlir.lower_fun(functools.partial(direct, keep))(context, *arrays, call=call, **params)

    primitive = Primitive(name)
    primitive.multiple_results = True
    primitive.def_impl(eager)
    primitive.def_abstract_eval(types)
    mlir.register_lowering(primitive, anywhere, cacheable=False)
    mlir.register_lowering(primitive, on_the_cpu, platform="cpu", cacheable=False)
    return primitive


def _varying_alike(arrays: Sequence[Any]) -> list[Any]:
    """Under `shard_map`, marks every array as varying over the devices that any of them varies over.

    The transpose of that mark sums the gradient of a value that the devices share.
    """
    own = [jax.typeof(array).mat.varying for array in arrays]
    every = frozenset().union(*own)
    return [
        array if axes == every else jax.lax.pcast(array, tuple(every - axes), to="varying")
        for array, axes in zip(arrays, own, strict=True)
    ]


def _like(smoothing: Any, shape: Shape, dtype: Any = None) -> ShapedArray:
    """The type of a result. The smoothing has the mesh and the precision of all the arguments."""
    result: ShapedArray = smoothing.update(shape=shape, dtype=dtype, weak_type=False)
    return result


# solve_p: (smoothing, *inputs) → (state, status, *outputs, value)


def solve(call: Call, valued: bool, arrays: Sequence[Any]) -> list[Any]:
    """The statuses, the outputs and the value, which has a derivative only if it is `valued`."""
    return list(solve_p.bind(*_varying_alike(arrays), call=call, valued=valued)[1:])


def _solve(smoothing: Any, *inputs: Any, call: Call, valued: bool) -> list[Any]:
    run, outputs = Run.solve(call, inputs, checked_smoothing(smoothing))
    return [run.states.view(np.uint32), run.statuses(), *outputs, run.states[..., VALUE].astype(call.dtype)]


def _solve_directly(keep: Callable[[Any], None], *arrays: Any, call: Call, valued: bool) -> list[Any]:
    operation = call.operation._replace(wanted=tuple(range(len(call.program.results))))
    site = Site(call, operation, [array.shape for array in arrays[1:]])
    keep(site)
    return site.solve(_solve_types(*map(jax.typeof, arrays), call=call, valued=valued), arrays[0], arrays[1:])


def _solve_types(smoothing: Any, *inputs: Any, call: Call, valued: bool) -> list[ShapedArray]:
    program = call.program
    lead = np.broadcast_shapes(*map(lead_of, inputs, program.inputs))
    return [
        _like(smoothing, (*lead, 2 * state_size(program)), np.uint32),
        _like(smoothing, lead, np.int32),
        *(_like(smoothing, (*lead, *shape)) for shape in program.results),
    ]


def _solve_jvp(arrays: Any, tangents: Any, *, call: Call, valued: bool) -> tuple[Any, Any]:
    if not isinstance(tangents[0], ad.Zero):
        raise InputError("smoothing is being differentiated, but dOPT has no derivative in it; use stop_gradient")
    program, results = call.program, solve_p.bind(*arrays, call=call, valued=valued)
    state, given = results[0], _nonzero(tangents[1:])
    lead, directions = lead_of(state, _STATE), [tangents[1 + k] for k in given]
    point, change = [*arrays, state], _zero(results[-1])
    if valued and given:
        gradient = Operation(program, "gradient", (), given, (lead,) * len(given))
        change = sum(
            (slope * direction).sum(tuple(range(len(lead), slope.ndim)))
            for slope, direction in zip(_bind(call, gradient, point), directions, strict=True)
        )
    count = len(program.outputs)
    jvp = Operation(program, "jvp", given, tuple(range(count)), (lead,) * count)
    return results, [_zero(state), _zero(results[1]), *_bind(call, jvp, point + directions), change]


def _solve_batch(arrays: Any, axes: Any, *, call: Call, valued: bool) -> tuple[Any, Any]:
    if axes[0] is not None:
        raise InputError("smoothing is mapped over, but a batch shares one; use jax.lax.map for several amounts")
    aligned, _ = align(jnp.moveaxis, arrays, axes, [(), *call.program.inputs])
    results = solve_p.bind(*aligned, call=call, valued=valued)
    return results, [0] * len(results)


solve_p = _primitive("dopt_solve", _solve, _solve_directly, _solve_types)
ad.primitive_jvps[solve_p] = _solve_jvp
batching.primitive_batchers[solve_p] = _solve_batch


# linear_p: (smoothing, *inputs, state, *operands) → results


def _split(call: Call) -> int:
    """Where the operands start."""
    return 2 + len(call.program.inputs)


def _linear(*arrays: Any, call: Call, operation: Operation) -> Any:
    smoothing, *inputs, state = arrays[: _split(call)]
    run = Run.recalled(call, float(smoothing), inputs, np.ascontiguousarray(state).view(np.float64))
    return run.evaluate(operation, arrays[_split(call) :])


def _linear_directly(keep: Callable[[Any], None], *arrays: Any, call: Call, operation: Operation) -> list[Any]:
    smoothing, *inputs, state = arrays[: _split(call)]
    operands = [jnp.ones_like(smoothing)] if operation.kind == "gradient" else arrays[_split(call) :]
    planned = [*inputs, *operands, state]
    site = Site(call, operation, [array.shape for array in planned])
    keep(site)
    call.check_slope(operation)
    return site.differentiate(functools.partial(_like, jax.typeof(smoothing)), smoothing, planned)


def _linear_types(smoothing: Any, *arrays: Any, call: Call, operation: Operation) -> list[ShapedArray]:
    pairs = zip(operation.leads, operation.result_shapes, strict=True)
    return [_like(smoothing, (*lead, *shape)) for lead, shape in pairs]


def _linear_jvp(arrays: Any, tangents: Any, *, call: Call, operation: Operation) -> Any:
    split = _split(call)
    point, moved = list(arrays[:split]), _nonzero(tangents[1 : split - 1])
    if operation.kind == "gradient":
        derivative = Operation(call.program, "hessian", moved, operation.wanted, operation.leads)
        directions = [tangents[1 + k] for k in moved]
    elif moved:
        raise NotImplementedError(SECOND_DERIVATIVE)
    else:
        given = _nonzero(tangents[split:])
        derivative, directions = operation.restricted(given), [tangents[split + i] for i in given]
    return _bind(call, operation, arrays), _bind(call, derivative, point + directions)


def _linear_transpose(seeds: Any, *arrays: Any, call: Call, operation: Operation) -> list[Any]:
    split = _split(call)
    operands, given = arrays[split:], _nonzero(seeds)
    if not given:
        return [None] * len(arrays)
    wanted = [i for i, operand in enumerate(operands) if ad.is_undefined_primal(operand)]
    types = [getattr(operand, "aval", operand) for operand in operands]
    leads = list(map(lead_of, types, operation.operand_shapes))
    transposed = operation.transposed(given, wanted, leads)
    gradients = _bind(call, transposed, [*arrays[:split], *(seeds[i] for i in given)])
    return [None] * split + spread(gradients, wanted, len(operands))


def _linear_batch(arrays: Any, axes: Any, *, call: Call, operation: Operation) -> tuple[Any, Any]:
    size = next(a.shape[axis] for a, axis in zip(arrays, axes, strict=True) if axis is not None)
    shapes = [(), *call.program.inputs, _STATE, *operation.operand_shapes]
    aligned, rank = align(jnp.moveaxis, arrays, axes, shapes, operation.leads)
    results = _bind(call, operation.mapped(size, rank), aligned)
    return operation.unpadded(results), [0] * len(results)


linear_p = _primitive(
    "dopt_linear", _with_program(_linear), _with_program(_linear_directly), _with_program(_linear_types)
)
ad.primitive_jvps[linear_p] = _with_program(_linear_jvp)
ad.primitive_transposes[linear_p] = _with_program(_linear_transpose)
batching.primitive_batchers[linear_p] = _with_program(_linear_batch)


def _bind(call: Call, operation: Operation, arrays: Sequence[Any]) -> list[Any]:
    if operation.wanted and (operation.given or operation.kind == "gradient"):
        return list(linear_p.bind(*arrays, call=call, operation=operation[1:]))
    return [ad.Zero(kind) for kind in _linear_types(jax.typeof(arrays[0]), call=call, operation=operation)]


def _nonzero(tangents: Sequence[Any]) -> tuple[int, ...]:
    return tuple(i for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero))


def _zero(array: Any) -> Any:
    return ad.Zero(jax.typeof(array).to_tangent_aval())
