"""Two primitives: the solve, and the linear operations that differentiate it.

A traced value cannot own a factorisation, so the solve returns its solution as a state: float64
seen as pairs of uint32, which keeps every digit when JAX runs in single precision. A derivative
uses the layer's last run if the state came from it, and otherwise reduces the problem again
from the inputs and the state. Nothing but that last run is held.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from dopt._layers.call import Call
from dopt._layers.operations import SECOND_DERIVATIVE, Operation, align, lead_of, spread
from dopt._layers.run import STATUS, VALUE, state_size

_STATE = (0,)  # a state has one axis after the leading ones


def _primitive(name: str, host: Callable[..., Any], types: Callable[..., Any]) -> Primitive:
    """A primitive that runs `host` on NumPy arrays, and whose results have these `types`."""

    def compute(*arrays: Any, expected: Sequence[Any], **params: Any) -> list[Any]:
        results = host(*map(np.asarray, arrays), **params)
        return [np.asarray(r, kind.dtype) for r, kind in zip(results, expected, strict=True)]

    def eager(*arrays: Any, **params: Any) -> Any:
        # Without a callback in between, errors keep their types.
        results = compute(*arrays, expected=types(*arrays, **params), **params)
        placed = [a.devices() for a in arrays if getattr(a, "committed", False)]
        alone = placed and len(placed[0]) == 1
        return jax.device_put(results, next(iter(placed[0])) if alone else None)

    def compiled(*arrays: Any, **params: Any) -> Any:
        expected = [jax.ShapeDtypeStruct(t.shape, t.dtype) for t in types(*arrays, **params)]
        callback = functools.partial(compute, expected=expected, **params)
        return jax.pure_callback(callback, expected, *arrays)

    primitive = Primitive(name)
    primitive.multiple_results = True
    primitive.def_impl(eager)
    primitive.def_abstract_eval(types)
    mlir.register_lowering(primitive, mlir.lower_fun(compiled), cacheable=False)
    return primitive


# solve_p: (*inputs) → (state, status, value, *outputs)


def _solve(*inputs: Any, call: Call, valued: bool) -> list[Any]:
    _, state, outputs = call.solve(inputs)
    return [state.view(np.uint32), state[..., STATUS], state[..., VALUE], *outputs]


def _solve_types(*inputs: Any, call: Call, valued: bool) -> list[ShapedArray]:
    program = call.program
    lead = np.broadcast_shapes(*map(lead_of, inputs, program.inputs))
    dtype = inputs[0].dtype if inputs else jnp.result_type(float)
    return [
        ShapedArray((*lead, 2 * state_size(program)), np.uint32),
        ShapedArray(lead, np.int32),
        *(ShapedArray((*lead, *shape), dtype) for shape in ((), *program.outputs)),
    ]


def _solve_jvp(inputs: Any, tangents: Any, *, call: Call, valued: bool) -> tuple[Any, Any]:
    program, results = call.program, solve_p.bind(*inputs, call=call, valued=valued)
    state, given = results[0], _nonzero(tangents)
    lead, directions = lead_of(state, _STATE), [tangents[k] for k in given]
    changes = [_zero(result) for result in results[:3]]
    if valued and given:
        gradient = Operation(program, "gradient", (), given, (lead,) * len(given))
        changes[2] = sum(
            (slope * direction).sum(tuple(range(len(lead), slope.ndim)))
            for slope, direction in zip(_bind(call, gradient, [state, *inputs]), directions, strict=True)
        )
    count = len(program.outputs)
    jvp = Operation(program, "jvp", given, tuple(range(count)), (lead,) * count)
    return results, changes + _bind(call, jvp, [state, *inputs, *directions])


def _solve_batch(inputs: Any, axes: Any, *, call: Call, valued: bool) -> tuple[Any, Any]:
    aligned, _ = align(jnp.moveaxis, inputs, axes, call.program.inputs)
    results = solve_p.bind(*aligned, call=call, valued=valued)
    return results, [0] * len(results)


solve_p = _primitive("dopt_solve", _solve, _solve_types)
ad.primitive_jvps[solve_p] = _solve_jvp
batching.primitive_batchers[solve_p] = _solve_batch


# linear_p: (state, *inputs, *operands) → results


def _linear(state: Any, *arrays: Any, call: Call, operation: Operation) -> Any:
    count = len(call.program.inputs)
    run, state = call.recall(np.ascontiguousarray(state).view(np.float64), arrays[:count])
    return run.evaluate(operation, state, arrays[count:])


def _linear_types(state: Any, *arrays: Any, call: Call, operation: Operation) -> list[ShapedArray]:
    pairs = zip(operation.leads, operation.result_shapes, strict=True)
    return [ShapedArray((*lead, *shape), arrays[0].dtype) for lead, shape in pairs]


def _linear_jvp(arrays: Any, tangents: Any, *, call: Call, operation: Operation) -> Any:
    split = 1 + len(call.program.inputs)
    point, moved = list(arrays[:split]), _nonzero(tangents[1:split])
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
    split = 1 + len(call.program.inputs)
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
    shapes = [_STATE, *call.program.inputs, *operation.operand_shapes]
    aligned, rank = align(jnp.moveaxis, arrays, axes, shapes, operation.leads)
    results = _bind(call, operation.mapped(size, rank), aligned)
    return operation.unpadded(results), [0] * len(results)


linear_p = _primitive("dopt_linear", _linear, _linear_types)
ad.primitive_jvps[linear_p] = _linear_jvp
ad.primitive_transposes[linear_p] = _linear_transpose
batching.primitive_batchers[linear_p] = _linear_batch


def _bind(call: Call, operation: Operation, arrays: Sequence[Any]) -> list[Any]:
    if operation.wanted and (operation.given or operation.kind == "gradient"):
        return list(linear_p.bind(*arrays, call=call, operation=operation))
    return [ad.Zero(kind) for kind in _linear_types(*arrays, call=call, operation=operation)]


def _nonzero(tangents: Sequence[Any]) -> tuple[int, ...]:
    return tuple(i for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero))


def _zero(array: Any) -> Any:
    return ad.Zero(jax.typeof(array).to_tangent_aval())
