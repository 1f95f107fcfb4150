"""The nonlinear layer as a function of JAX arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from dopt._errors import InputError
from dopt._layers.interface import numeric
from dopt._layers.program import Shape
from dopt._nonlinear import layer
from dopt._nonlinear.layer import Sizes
from dopt.jax._nonlinear_dialogue import Functions
from dopt.jax._nonlinear_primitives import STATUS, solve_p


class NonlinearLayer(layer.NonlinearLayer):
    """A local minimum, as a differentiable function of the parameters θ, of

        minimize f(z, *θ)  subject to  h(z, *θ) = 0,  G(z, *θ) ∈ K.

    The multipliers y are those of h and then those of G, in the Lagrangian f − yᵀ(h, G).
    """

    def __call__(
        self,
        *parameters: Any,
        solution: Any = None,
        start: Any = None,
        solver_args: Mapping[str, Any] | None = None,
        warm_start: bool = False,
        return_status: bool = False,
    ) -> tuple[jax.Array, ...]:
        """Returns (z, y).

        Args:
            parameters: What the functions take after z. An array may have the batch's leading axes.
                All items share any other pytree, such as a network's weights.
            solution: z or (z, y) of one problem, from any solver. `jax.vmap` makes it take a batch.
            start: A first guess of z, from which the layer solves. Its leading axes are those of the batch.
            solver_args: Options for the solver, over those of the layer.
            warm_start: Start each item from its solution in the last call.
            return_status: Go on when an item has no solution, and return one more array, of
                statuses. Such an item has a negative status, zero outputs and zero gradients.
        """
        parts = layer.point_arguments(start, solution)
        leaves = jax.tree.leaves([parameters, next(iter(parts.values()))])
        dtype = jnp.finfo(jnp.result_type(float, *filter(_is_inexact, leaves))).dtype
        # Half precision is too coarse for optimality conditions.
        working = jnp.promote_types(dtype, jnp.float32)
        z, *y = (jax.lax.stop_gradient(_real(value, name, working)) for name, value in parts.items())
        layer.check_variables(z.shape, start is not None)
        places = [k for k, value in enumerate(parameters) if isinstance(value, jax.Array | np.ndarray | float)]
        arrays = [_widened(parameters[k], working) for k in places]

        def as_vector(result: Any, name: str) -> Any:
            if not isinstance(result, jax.Array | np.ndarray | float | int) or jnp.iscomplexobj(result):
                kind = "a complex one" if isinstance(result, jax.Array) else f"a {type(result).__name__}"
                raise InputError(f"{name} must return a real array, not {kind}; jnp.hstack joins several")
            return jnp.asarray(result, working).reshape(-1)

        def trace(shapes: Sequence[Shape]) -> tuple[Sizes, Any]:
            sizes = []

            def values(z: Any, *own: Any) -> tuple[Any, Any]:
                given = dict(zip(places, own, strict=True))
                f, h, G = self._values(z, [given.get(k, value) for k, value in enumerate(parameters)], as_vector)
                sizes.append(Sizes(len(z), len(h), len(G)))
                return f, jnp.concatenate([h, G])

            pairs = zip([z.shape[-1:], *shapes], [z, *arrays], strict=True)
            traced = jax.make_jaxpr(values)(*(jax.ShapeDtypeStruct(shape, array.dtype) for shape, array in pairs))
            return sizes[0], traced

        lead = None if start is None else z.shape[:-1]
        reading, (sizes, traced) = self._read_axes(lead, [array.shape for array in arrays], trace)
        given = layer.given_parts(start, [multipliers.shape for multipliers in y], sizes)
        call = self._call(sizes, float(jnp.finfo(working).eps) / 2, given, solver_args, warm_start, return_status)
        captured = list(map(jnp.asarray, traced.consts))
        shapes = [*reading.shapes, *(array.shape for array in captured)]
        functions = Functions(traced.jaxpr, shapes, sizes.n, sizes.n + sizes.m, working)
        state, points = solve_p.bind(jnp.concatenate([z, *y], -1), *arrays, *captured, call=call, functions=functions)
        results = tuple(jnp.split(points.astype(dtype), [sizes.n], -1))
        return (*results, state[..., STATUS]) if return_status else results


def _is_inexact(value: Any) -> bool:
    return isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jnp.inexact)


def _real(value: Any, name: str, dtype: Any) -> Any:
    is_traced = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value))
    array = jnp.asarray(value) if is_traced else numeric(value, name)
    if jnp.iscomplexobj(array):
        raise InputError(f"{name} is complex, but must be real")
    return jnp.asarray(array, dtype)


def _widened(value: Any, dtype: Any) -> Any:
    array = jnp.asarray(value)
    return array.astype(dtype) if jnp.issubdtype(array.dtype, jnp.floating) else array
