"""The nonlinear layer as a PyTorch module."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dopt._errors import InputError
from dopt._layers.program import Shape
from dopt._nonlinear import layer
from dopt._nonlinear.layer import Sizes
from dopt.torch._functions import is_recorded, is_transformed
from dopt.torch._layers import as_tensor, common_type
from dopt.torch._nonlinear_functions import (
    Captured,
    Replaced,
    residuals,
    without_autocast,
    without_saved_tensor_hooks,
)
from dopt.torch._nonlinear_nodes import Attach, Job, Solve


class NonlinearLayer(layer.NonlinearLayer, torch.nn.Module):
    """A local minimum, as a differentiable function of the parameters θ, of

        minimize f(z, *θ)  subject to  h(z, *θ) = 0,  G(z, *θ) ∈ K.

    The multipliers y are those of h and then those of G, in the Lagrangian f − yᵀ(h, G).
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A layer that a release pickled has no solver's options and no memory, but two conic layers.
        own = {name: value for name, value in state.items() if name != "_models"}
        super().__setstate__({"_solver_args": {}, "_memory": layer.Memory()} | own)

    @torch.compiler.disable  # type: ignore[untyped-decorator]
    def forward(
        self,
        *parameters: Any,
        solution: Any = None,
        start: Any = None,
        solver_args: Mapping[str, Any] | None = None,
        warm_start: bool = False,
        return_status: bool = False,
    ) -> tuple[Tensor, ...]:
        """Returns (z, y).

        Args:
            parameters: What the functions take after z. A tensor may have the batch's leading axes.
            solution: z or (z, y) of one problem, from any solver. `torch.vmap` makes it take a batch.
            start: A first guess of z, from which the layer solves. Its leading axes are those of the batch.
            solver_args: Options for the solver, over those of the layer.
            warm_start: Start each item from its solution in the last call.
            return_status: Go on when an item has no solution, and return one more tensor, of
                statuses. Such an item has a negative status, zero outputs and zero gradients.
        """
        if is_recorded():
            raise NotImplementedError(
                "make_fx and torch.func.linearize cannot record NonlinearLayer; use torch.func.jvp or torch.func.vjp"
            )
        parts = layer.point_arguments(start, solution)
        dtype, device = common_type([*parameters, *self.parameters(), next(iter(parts.values()))])
        # Half precision, such as autocast leaves, is too coarse for optimality conditions.
        own_half = any(weight.element_size() < 4 for weight in self.parameters())
        working = dtype if own_half else torch.promote_types(dtype, torch.float32)
        z, *y = (_real(value, name).detach().to(working).to(device) for name, value in parts.items())
        layer.check_variables(tuple(z.shape), start is not None)
        if start is not None:
            parameters = tuple(_from_numpy(value, z) for value in parameters)
        functions = _Functions(self, parameters if own_half else [_at_least_single(value) for value in parameters], z)

        with without_autocast(device):
            lead = None if start is None else tuple(z.shape[:-1])
            reading, (sizes, captured) = self._read_axes(
                lead, [tuple(t.shape) for t in functions.tensors], functions.probe
            )
            given = layer.given_parts(start, [tuple(multipliers.shape) for multipliers in y], sizes)
            call = self._call(sizes, torch.finfo(working).eps / 2, given, solver_args, warm_start, return_status)
            functions.adopt(captured)
            job = Job(call, functions, [*reading.shapes, *(tuple(tensor.shape) for tensor in captured)])
            with without_saved_tensor_hooks():
                constants = (tensor.detach() for tensor in functions.tensors)
                numbers, points, statuses = Solve.apply(job, torch.cat([z, *y], -1), *constants)
                if torch.is_grad_enabled() or is_transformed():
                    points = _differentiable(job, functions, numbers, points, statuses >= 0)
        z, multipliers = (part.to(dtype).contiguous() for part in points.split([sizes.n, sizes.m], -1))
        return (z.clone(), multipliers.clone(), statuses) if return_status else (z.clone(), multipliers.clone())


class _Functions:
    """f and (h, G) of one item, as a function of z and `tensors`. The other parameters are constants."""

    def __init__(self, owner: NonlinearLayer, parameters: Sequence[Any], z: Tensor) -> None:
        self.owner, self.parameters, self.z = owner, parameters, z
        self.places = [k for k, value in enumerate(parameters) if isinstance(value, Tensor)]
        self.tensors: list[Tensor] = [parameters[k] for k in self.places]

    def __call__(self, z: Tensor, *tensors: Tensor) -> tuple[Tensor, Tensor]:
        f, h, G = self._parts(z, tensors)
        return f, torch.cat([h, G])

    def _parts(self, z: Tensor, tensors: Sequence[Tensor]) -> tuple[Tensor, Tensor, Tensor]:
        def as_vector(result: Any, name: str) -> Tensor:
            if not isinstance(result, Tensor) or result.is_complex():
                kind = "a complex one" if isinstance(result, Tensor) else f"a {type(result).__name__}"
                raise InputError(
                    f"{name} must return a real tensor, not {kind}; torch.cat and torch.stack join several"
                )
            return result.reshape(-1).to(z.dtype)

        parameters, own = list(self.parameters), len(self.places)
        for k, tensor in zip(self.places, tensors, strict=False):
            parameters[k] = tensor
        with Replaced(self.tensors[own:], tensors[own:]) if tensors[own:] else contextlib.nullcontext():
            return self.owner._values(z, parameters, as_vector)

    def probe(self, shapes: Sequence[Shape], everything: bool = False) -> tuple[Sizes, list[Tensor]]:
        """Evaluates the first item. Returns the sizes, and the captured tensors that a transform has wrapped."""
        with torch.no_grad():
            z, *tensors = map(_first, [self.z, *self.tensors], [self.z.shape[-1:], *shapes])
            captured = Captured([z, *tensors])
            with captured if everything or is_transformed() else contextlib.nullcontext():
                _, h, G = self._parts(z, tensors)
        is_wrapped = torch._C._functorch.is_functorch_wrapped_tensor
        return Sizes(len(z), len(h), len(G)), [
            tensor for tensor in captured.tensors if everything or is_wrapped(tensor)
        ]

    def adopt(self, captured: Sequence[Tensor]) -> None:
        """Makes captured tensors arguments, since the solver runs outside the transforms that have wrapped them."""
        self.tensors += captured


def _differentiable(job: Job, functions: _Functions, numbers: Tensor, points: Tensor, solved: Tensor) -> Tensor:
    """The points, as functions of whatever the functions read.

    A failed item's functions may give NaN, which a zero seed would not keep from the gradients of
    shared weights. So a solved item is evaluated in its place.
    """
    at, tensors = points, functions.tensors
    if not (job.run.statuses >= 0).any():
        never = torch.zeros((), dtype=torch.bool, device=points.device)
        read = [t for t in [*tensors, *functions.probe(job.shapes, everything=True)[1]] if t.is_floating_point()]
        return sum((torch.where(never, t.sum().to(points), 0) for t in read), points)
    if job.stand_in:
        at, *tensors = (
            own if other is None else torch.where(solved[(..., *[None] * other.ndim)], own, other)
            for own, other in zip([points, *tensors], job.stand_in, strict=True)
        )
    attached: Tensor = Attach.apply(
        job.run, numbers, points, residuals(functions, job.call.sizes.n, at, tensors, job.shapes)
    )[1]
    return attached


def _first(tensor: Tensor, shape: Sequence[int]) -> Tensor:
    """The first item's part of a tensor. An empty batch has ones in its place."""
    lead = tensor.shape[: tensor.ndim - len(shape)]
    return tensor.new_ones(tuple(shape)) if 0 in lead else tensor[(0,) * len(lead)]


def _real(value: Any, name: str) -> Tensor:
    tensor = as_tensor(value, name)
    if tensor.is_complex():
        raise InputError(f"{name} is complex, but must be real")
    return tensor


def _from_numpy(value: Any, like: Tensor) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    tensor = as_tensor(value, "a parameter")
    return (tensor.to(like.dtype) if tensor.is_floating_point() else tensor).to(like.device)


def _at_least_single(value: Any) -> Any:
    half = isinstance(value, Tensor) and value.is_floating_point() and value.element_size() < 4
    return value.float() if half else value
