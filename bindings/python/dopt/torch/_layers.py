"""The layers as PyTorch modules."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch
from torch import Tensor
from torch.autograd import forward_ad

from dopt._call import Precision, checked_smoothing
from dopt._errors import InputError
from dopt._layers import layers
from dopt._layers.call import Request
from dopt._layers.conic import Entries
from dopt._layers.interface import Interface, numeric
from dopt.torch import _operators
from dopt.torch._dialect import TORCH
from dopt.torch._functions import Job, Method, PlainSolve, Solve, Status, Value, is_recorded, is_transformed, uncompiled

_CPU = torch.device("cpu")


def as_tensor(value: Any, name: str) -> Tensor:
    if not isinstance(value, Tensor):
        return torch.tensor(numeric(value, name))
    return value if value.layout == torch.strided else value.to_dense()


def common_type(values: Sequence[Any]) -> tuple[torch.dtype, torch.device]:
    """The real dtype and the device of the results. Only tensors have a say."""
    dtype, device = None, None
    for value in values:
        if isinstance(value, Tensor):
            device = value.device if device is None and not value.is_cpu else device
            if value.dtype.is_floating_point or value.dtype.is_complex:
                real = _REAL.get(value.dtype, value.dtype)
                dtype = real if dtype is None or dtype is real else torch.promote_types(dtype, real)
    return dtype or torch.get_default_dtype(), device or _CPU


_REAL = {torch.complex128: torch.float64, torch.complex64: torch.float32, torch.complex32: torch.float16}


def _precision(tensors: Sequence[Tensor]) -> Precision:
    """The relative rounding of each, which is 0 for float64 and for integers."""
    dtypes = [_REAL.get(tensor.dtype, tensor.dtype) for tensor in tensors]
    return tuple([0.0 if d is torch.float64 or not d.is_floating_point else torch.finfo(d).eps / 2 for d in dtypes])


def _results(
    interface: Interface, outputs: Sequence[Tensor], value: Any, dtype: torch.dtype, device: torch.device
) -> list[Tensor]:
    results = interface.outputs(torch, outputs, value)
    for i, result in enumerate(results):
        # The cast comes before the move, since some devices have no float64 even for the backward pass.
        if result.dtype is not dtype:
            result = result.to(torch.promote_types(dtype, torch.cfloat) if result.is_complex() else dtype)
        results[i] = result if device is _CPU else result.to(device)
    return results


class _Module(layers.Layer, torch.nn.Module):
    def _array(self, value: Any, name: str) -> Any:
        if isinstance(value, Tensor):
            return value if value.layout == torch.strided else value.to_dense()
        if torch.compiler.is_compiling() and not sp.issparse(value):
            return value if isinstance(value, (int, float)) else np.asarray(value)
        return numeric(value, name)

    def _constant(self, array: Any) -> Any:
        return array.detach() if isinstance(array, Tensor) else array

    def _sparse(self, value: Any, name: str) -> tuple[Entries, Any] | None:
        if not isinstance(value, Tensor) or value.layout == torch.strided:
            return None
        coo = value.to_sparse_coo().coalesce()
        return Entries.at(tuple(coo.shape), *coo.indices().numpy(force=True)[-2:]), coo.values()

    def _smoothing(self, value: Any) -> Any:
        if isinstance(value, Tensor) and (value.requires_grad or forward_ad.unpack_dual(value).tangent is not None):
            raise InputError("smoothing is being differentiated, but dOPT has no derivative in it; detach it")
        if torch.compiler.is_compiling():
            return value
        if isinstance(value, Tensor) and torch._C._functorch.is_batchedtensor(value):
            raise InputError(_operators.MAPPED_SMOOTHING)
        return checked_smoothing(value)

    def _evaluate(self, values: Sequence[Any], request: Request, smoothing: Any, *forms: Any) -> tuple[Any, ...]:
        if torch.compiler.is_compiling() or (is_recorded() and _operators.only_maps()):
            return self._trace(values, request, smoothing, *forms)
        dtype, device = common_type(values)
        tensors = [
            (v if v.is_cpu else v.cpu()) if isinstance(v, Tensor) else torch.tensor(np.asarray(v)) for v in values
        ]
        engine = self._settings.select(*forms)
        interface = engine.interface
        interface.check(tensors, torch.is_complex)
        single = dtype is torch.float32 and not interface.is_exponential
        precision = _precision(tensors)
        job = Job(self._settings.call(engine, request, precision, single), float(smoothing))
        inputs = interface.inputs(TORCH, tensors + interface.derived(TORCH, tensors, precision))
        state, *outputs = (Solve if is_transformed() else PlainSolve).apply(job, *inputs)
        results = _results(interface, outputs, lambda: Value.apply(job.run, state, *inputs), dtype, device)
        if request.return_status:
            results.append(Status.apply(job.run, state.detach()).to(device))
        return tuple(results)

    def _choose(self, values: Sequence[Any], keep_going: bool) -> tuple[Any, Any]:
        tensors = [v.cpu() if isinstance(v, Tensor) else _operators.constant(v) for v in values]
        self._interface.check(tensors, torch.is_complex)
        integers, statuses = _operators.choose(self._settings.key, keep_going, _precision(tensors), tensors)
        return integers, statuses.to(common_type(values)[1])

    def _trace(self, values: Sequence[Any], request: Request, smoothing: Any, *forms: Any) -> tuple[Any, ...]:
        """As `_evaluate`, in steps that `torch.compile` and `make_fx` can follow."""
        dtype, device = common_type(values)
        tensors = [v.cpu() if isinstance(v, Tensor) else _operators.constant(v) for v in values]
        precision = _precision(tensors)
        name, interface, derives = _operators.enlist(self._settings, request, precision, dtype, *forms)
        interface.check(tensors, torch.is_complex)
        derived = _operators.derived(name, precision, *tensors) if derives else ()
        inputs = interface.inputs(TORCH, [*tensors, *derived])
        _, status, *outputs, value = _operators.solve_duals(name, _operators.scalar(smoothing), inputs)
        results = _results(interface, outputs, lambda: value, dtype, device)
        return (*results, status.to(device)) if request.return_status else tuple(results)


def _forward(solve: Method) -> Method:
    """The method as a module's `forward`. The compiler traces it down to the registered operator, if it can."""
    eager = uncompiled(solve)

    @functools.wraps(solve)
    def forward(self: Any, *values: Any, **options: Any) -> Any:
        if torch.compiler.is_compiling() and _operators.can_trace([*values, *options.values()]):
            return solve(self, *values, **options)
        return eager(self, *values, **options)

    return forward  # type: ignore[return-value]


class CvxpyLayer(layers.CvxpyLayer, _Module):
    """The solution of a CVXPY problem, as a differentiable function of its parameters."""

    forward = _forward(layers.CvxpyLayer._solve)

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *args: Any) -> None:
        # A checkpoint written with cvxpylayers holds that layer's canonical form. This has no state.
        for name in ("A", "P", "q"):
            state_dict.pop(prefix + name, None)
        super()._load_from_state_dict(state_dict, prefix, *args)


class ConicLayer(layers.ConicLayer, _Module):
    """The solution of a conic program, as a differentiable function of A, b, c and P."""

    forward = _forward(layers.ConicLayer._solve)
