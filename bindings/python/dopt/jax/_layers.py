"""The layers as functions of JAX arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import sparse

from dopt._call import checked_smoothing
from dopt._errors import InputError
from dopt._layers import layers
from dopt._layers.call import Request
from dopt._layers.conic import Entries
from dopt._layers.formula import Dialect
from dopt._layers.interface import numeric
from dopt._layers.program import lead_of
from dopt.jax._primitives import solve


def _cast(value: Any, dtype: Any) -> Any:
    """Outside `jit`, a cast that changes nothing would still cost more to differentiate than a small problem."""
    is_ready = isinstance(value, jax.Array) and value.dtype == dtype and not value.weak_type
    return value if is_ready else jnp.asarray(value, dtype)


_JAX = Dialect(
    jnp,
    lambda value: _cast(value, jnp.result_type(float)),
    {
        "constant": jnp.asarray,
        "detach": jax.lax.stop_gradient,
        "sort": jnp.sort,
        "ndtr": jax.scipy.special.ndtr,
        **{name: getattr(jnp.linalg, name) for name in ("inv", "cholesky", "eigvals")},
    },
)


def _rounding(dtype: Any, widest: Any) -> float:
    """That of a value's type. Without 64-bit mode, every value is rounded to single precision on its way in."""
    types = (dtype, widest) if jnp.issubdtype(dtype, jnp.inexact) else (widest,)
    return max([float(jnp.finfo(t).eps) / 2 for t in types if jnp.finfo(t).bits < 64], default=0.0)


class _Function(layers.Layer):
    def _array(self, value: Any, name: str) -> Any:
        if isinstance(value, sparse.JAXSparse):
            return value.todense()
        return value if isinstance(value, jax.Array) else numeric(value, name)

    def _constant(self, array: Any) -> Any:
        return jax.lax.stop_gradient(array) if isinstance(array, jax.Array) else array

    def _sparse(self, value: Any, name: str) -> tuple[Entries, Any] | None:
        if not isinstance(value, sparse.BCOO | sparse.BCSR):
            return None
        with jax.ensure_compile_time_eval():
            coo = value.to_bcoo() if isinstance(value, sparse.BCSR) else value
        if isinstance(coo.indices, jax.core.Tracer) or coo.n_sparse != 2 or coo.ndim != 2:
            raise InputError(
                f"{name} must be one sparse matrix whose indices are not traced; under jit or for "
                "a batch, pass the pair (pattern, values) with a SciPy sparse matrix as the pattern"
            )
        indices = np.asarray(coo.indices)
        (stored,) = np.nonzero((indices < coo.shape).all(axis=1))  # the rest is padding
        return Entries.at(coo.shape, *indices[stored].T), coo.data[stored]

    def _smoothing(self, value: Any) -> Any:
        if not isinstance(value, jax.core.Tracer):
            return checked_smoothing(value)
        if jnp.shape(value) or jnp.iscomplexobj(value):
            raise InputError(f"smoothing is {jax.typeof(value)}, but must be one real number")
        return value

    def _evaluate(self, values: Sequence[Any], request: Request, smoothing: Any, *forms: Any) -> tuple[Any, ...]:
        engine = self._settings.select(*forms)
        interface = engine.interface
        interface.check(values, jnp.iscomplexobj)
        own = [value for value in values if isinstance(value, jax.Array)]
        dtype = jnp.finfo(jnp.result_type(float, *own)).dtype
        widest = jnp.result_type(float)
        precision = tuple([_rounding(value.dtype, widest) for value in values])
        inputs = interface.inputs(_JAX, [*values, *interface.derived(_JAX, values, precision)])
        call = self._settings.call(engine, request, precision, widest == jnp.float32)
        status, *outputs, value = solve(
            call, interface.has_value, [_cast(array, widest) for array in (smoothing, *inputs)]
        )
        results = [
            _cast(result, jnp.promote_types(dtype, jnp.complex64) if jnp.iscomplexobj(result) else dtype)
            for result in interface.outputs(jnp, outputs, lambda: value)
        ]
        return (*results, status) if request.return_status else tuple(results)

    def _choose(self, values: Sequence[Any], keep_going: bool) -> tuple[Any, Any]:
        self._interface.check(values, jnp.iscomplexobj)
        search, widest = self._settings.integers, jnp.result_type(float)
        assert search is not None
        precision = [_rounding(value.dtype, widest) for value in values]

        def choose(*arrays: Any) -> tuple[Any, Any]:
            return search.choose(list(map(np.asarray, arrays)), precision, keep_going)

        arrays = list(map(jnp.asarray, values))
        if not any(isinstance(array, jax.core.Tracer) for array in arrays):  # so errors keep their types
            integers, statuses = choose(*arrays)
            return integers, jnp.asarray(statuses)
        # With equally many batch axes, the one that `vmap` puts in front of each lines up.
        leads = [lead_of(array, one.shape) for array, one in zip(arrays, self._interface.arguments, strict=True)]
        lead = np.broadcast_shapes(*leads)
        arrays = [array[(None,) * (len(lead) - len(own))] for array, own in zip(arrays, leads, strict=True)]
        types = jax.ShapeDtypeStruct((*lead, search.count), np.int32), jax.ShapeDtypeStruct(lead, np.int32)
        integers, statuses = jax.pure_callback(choose, types, *arrays, vmap_method="expand_dims")
        return integers, statuses


class CvxpyLayer(layers.CvxpyLayer, _Function):
    """The solution of a CVXPY problem, as a differentiable function of its parameters."""

    __call__ = layers.CvxpyLayer._solve


class ConicLayer(layers.ConicLayer, _Function):
    """The solution of a conic program, as a differentiable function of A, b, c and P."""

    __call__ = layers.ConicLayer._solve
