"""The two primitives of a nonlinear layer: the solve, and the linear map that differentiates it.

The solve returns a state for each item: its run's serial number, its number in that run, and its status.
A derivative uses the layer's last run if the state came from it, and otherwise reduces the points again.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from dopt._layers.operations import align
from dopt._layers.program import Shape, lead_of
from dopt._nonlinear.axes import itemised
from dopt._nonlinear.layer import Call
from dopt._nonlinear.queries import Dialogue
from dopt._nonlinear.run import SECOND_DERIVATIVE, TRANSPOSE, Kind
from dopt.jax._nonlinear_dialogue import Functions, Server

_SERIAL, _NUMBER, STATUS = range(3)
_VECTOR = (0,)  # a shape with one axis, for `align`


def _primitive(name: str, compute: Callable[..., Any], types: Callable[..., Any]) -> Primitive:
    primitive = Primitive(name)
    primitive.multiple_results = True
    primitive.def_impl(lambda *arrays, **params: compute(Server.eagerly, *arrays, **params))
    primitive.def_abstract_eval(types)
    lowering = mlir.lower_fun(lambda *arrays, **params: compute(Server.in_a_loop, *arrays, **params))
    mlir.register_lowering(primitive, lowering, cacheable=False)
    return primitive


def _lead(vectors: Sequence[Any], arrays: Sequence[Any], functions: Functions) -> Shape:
    return np.broadcast_shapes(*(vector.shape[:-1] for vector in vectors), *map(lead_of, arrays, functions.shapes))


# solve_p: (given, *arrays) → (state, points)


def _solve(way: Callable[..., Any], given: Any, *arrays: Any, call: Call, functions: Functions) -> Any:
    lead = _lead([given], arrays, functions)

    def host(given: Any) -> Dialogue[Sequence[Any]]:
        run = yield from call.solve(given, lead)
        state = np.stack(np.broadcast_arrays(run.serial, np.arange(len(run.points)), run.statuses), axis=1)
        return state.reshape(*lead, 3), run.points.reshape(*lead, functions.size)

    return way(Server(functions, arrays, lead), host, [given], _solve_types(given, *arrays, functions=functions))


def _solve_types(given: Any, *arrays: Any, functions: Functions, **_: Any) -> list[ShapedArray]:
    lead = _lead([given], arrays, functions)
    return [ShapedArray((*lead, 3), np.int32), ShapedArray((*lead, functions.size), functions.dtype)]


def _solve_jvp(primals: Any, tangents: Any, *, call: Call, functions: Functions) -> tuple[Any, Any]:
    state, points = results = solve_p.bind(*primals, call=call, functions=functions)
    arrays, zeros = primals[1:], [ad.Zero(jax.typeof(result).to_tangent_aval()) for result in results]
    moved = [k for k, tangent in enumerate(tangents[1:]) if not isinstance(tangent, ad.Zero)]
    if not moved or not points.size:
        return results, zeros

    # A failed item's functions may give NaN, which a zero seed would not keep from the gradients of
    # shared weights. So a solved item is evaluated in its place.
    solved = state[..., STATUS].ravel() >= 0
    stand_ins = jnp.where(solved, jnp.arange(len(solved)), jnp.argmax(solved))

    def residuals(*changed: Any) -> Any:
        given = dict(zip(moved, changed, strict=True))
        flat, axes = itemised(jnp, [given.get(k, a) for k, a in enumerate(arrays)], functions.shapes, state.shape[:-1])
        for k, (array, axis) in enumerate(zip(flat, axes, strict=True)):
            if axis is not None:
                flat[k] = array = array[stand_ins]
            if k in given:
                follows = solved.any() if axis is None else solved.reshape(-1, *[1] * (array.ndim - 1))
                flat[k] = jnp.where(follows, array, jax.lax.stop_gradient(array))
        at, weight = points.reshape(-1, functions.size)[stand_ins], np.ones((), functions.dtype)
        return jax.vmap(functions.gradient, (0, None, *axes))(at, weight, *flat)[0].reshape(points.shape)

    _, change = jax.jvp(residuals, [arrays[k] for k in moved], [tangents[1 + k] for k in moved])
    return results, [
        zeros[0],
        *linear_p.bind(change, state, points, *arrays, kind="jvp", call=call, functions=functions),
    ]


def _solve_batch(arrays: Any, axes: Any, *, call: Call, functions: Functions) -> tuple[Any, Any]:
    aligned, _ = align(jnp.moveaxis, arrays, axes, [_VECTOR, *functions.shapes])
    return solve_p.bind(*aligned, call=call, functions=functions), (0, 0)


solve_p = _primitive("dopt_nonlinear_solve", _solve, _solve_types)
ad.primitive_jvps[solve_p] = _solve_jvp
batching.primitive_batchers[solve_p] = _solve_batch


# linear_p: (operand, state, points, *arrays) → (result,)


def _linear(way: Callable[..., Any], *inputs: Any, kind: Kind, call: Call, functions: Functions) -> Any:
    lead = _lead(inputs[1:3], inputs[3:], functions)

    def host(operand: Any, state: Any, points: Any) -> Dialogue[Sequence[Any]]:
        state, run = np.broadcast_to(state, (*lead, 3)), call.memory.last
        numbers = state[..., _NUMBER]
        if run is None or (state[..., _SERIAL] != run.serial).any():
            run = yield from call.recall(np.broadcast_to(points, (*lead, functions.size)), state[..., STATUS])
            numbers = np.arange(math.prod(lead)).reshape(lead)
        return [run.differentiate(kind, numbers, operand)]

    return way(Server(functions, inputs[3:], lead), host, inputs[:3], _linear_types(*inputs, functions=functions))


def _linear_types(*inputs: Any, functions: Functions, **_: Any) -> list[ShapedArray]:
    return [ShapedArray((*_lead(inputs[:3], inputs[3:], functions), functions.size), functions.dtype)]


def _linear_jvp(inputs: Any, tangents: Any, **params: Any) -> tuple[Any, Any]:
    if not all(isinstance(tangent, ad.Zero) for tangent in tangents[1:]):
        raise NotImplementedError(SECOND_DERIVATIVE)
    return linear_p.bind(*inputs, **params), linear_p.bind(tangents[0], *inputs[1:], **params)


def _linear_transpose(seeds: Any, operand: Any, *rest: Any, kind: Kind, **params: Any) -> list[Any]:
    if isinstance(seeds[0], ad.Zero):
        return [None] * (1 + len(rest))
    (result,), shape = linear_p.bind(seeds[0], *rest, kind=TRANSPOSE[kind], **params), operand.aval.shape
    padded = (1,) * (result.ndim - len(shape)) + shape
    return [result.sum([axis for axis, size in enumerate(padded) if size == 1]).reshape(shape), *[None] * len(rest)]


def _linear_batch(inputs: Any, axes: Any, *, functions: Functions, **params: Any) -> tuple[Any, Any]:
    aligned, _ = align(jnp.moveaxis, inputs, axes, [_VECTOR] * 3 + list(functions.shapes))
    return linear_p.bind(*aligned, functions=functions, **params), (0,)


linear_p = _primitive("dopt_nonlinear_linear", _linear, _linear_types)
ad.primitive_jvps[linear_p] = _linear_jvp
ad.primitive_transposes[linear_p] = _linear_transpose
batching.primitive_batchers[linear_p] = _linear_batch
