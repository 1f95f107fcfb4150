"""The layers as PyTorch modules."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from dopt._layers import layers
from dopt._layers.call import Call
from dopt._layers.conic import Entries
from dopt._layers.interface import Interface, numeric
from dopt._layers.run import STATUS
from dopt.torch._functions import Solve, Value


def as_tensor(value: Any, name: str) -> Tensor:
    if not isinstance(value, Tensor):
        return torch.tensor(numeric(value, name))
    return value if value.layout == torch.strided else value.to_dense()


def common_type(values: Sequence[Any]) -> tuple[torch.dtype, torch.device]:
    """The real dtype and the device of the results. Only tensors have a say."""
    tensors = [value for value in values if isinstance(value, Tensor)]
    dtypes = {t.dtype.to_real() for t in tensors if t.is_floating_point() or t.is_complex()}
    dtype = functools.reduce(torch.promote_types, dtypes or [torch.get_default_dtype()])
    return dtype, next((t.device for t in tensors if not t.is_cpu), torch.device("cpu"))


@functools.cache
def _rounding(dtype: torch.dtype) -> float:
    coarse = (dtype.is_floating_point or dtype.is_complex) and torch.finfo(dtype).bits < 64
    return torch.finfo(dtype).eps / 2 if coarse else 0.0


class _Module(layers.Layer, torch.nn.Module):
    def _array(self, value: Any, name: str) -> Any:
        return as_tensor(value, name) if isinstance(value, Tensor) else numeric(value, name)

    def _constant(self, array: Any) -> Any:
        return array.detach() if isinstance(array, Tensor) else array

    def _sparse(self, value: Any, name: str) -> tuple[Entries, Any] | None:
        if not isinstance(value, Tensor) or value.layout == torch.strided:
            return None
        coo = value.to_sparse_coo().coalesce()
        return Entries(tuple(coo.shape), *coo.indices().numpy(force=True)[-2:]), coo.values()

    def _evaluate(self, interface: Interface, values: Sequence[Any], call: Call) -> tuple[Any, ...]:
        dtype, device = common_type(values)
        tensors = [v.cpu() if isinstance(v, Tensor) else torch.tensor(v) for v in values]
        interface.check(tensors, torch.is_complex)
        call.data_precision = max(_rounding(tensor.dtype) for tensor in tensors) if tensors else 0.0
        inputs = interface.inputs(torch, tensors, Tensor.double)
        state, *outputs = Solve.apply(call, *inputs)
        # The cast comes before the move, since some devices have no float64 even for the backward pass.
        results = [
            result.to(torch.promote_types(dtype, torch.cfloat) if result.is_complex() else dtype).to(device)
            for result in interface.outputs(torch, outputs, lambda: Value.apply(call.run, state, *inputs))
        ]
        if call.return_status:
            results.append(state.detach()[..., STATUS].to(torch.int32).to(device))
        return tuple(results)


class CvxpyLayer(layers.CvxpyLayer, _Module):
    """The solution of a CVXPY problem, as a differentiable function of its parameters."""

    forward = torch.compiler.disable(layers.CvxpyLayer._solve)

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *args: Any) -> None:
        # A checkpoint written with cvxpylayers holds that layer's canonical form. This has no state.
        for name in ("A", "P", "q"):
            state_dict.pop(prefix + name, None)
        super()._load_from_state_dict(state_dict, prefix, *args)


class ConicLayer(layers.ConicLayer, _Module):
    """The solution of a conic program, as a differentiable function of A, b, c and P."""

    forward = torch.compiler.disable(layers.ConicLayer._solve)
