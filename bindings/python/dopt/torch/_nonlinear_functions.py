"""The user's functions of a nonlinear layer, evaluated and differentiated for a batch."""

from __future__ import annotations

import contextlib
import ctypes
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

from dopt._arrays import Array
from dopt._layers.program import Shape
from dopt._nonlinear.axes import itemised
from dopt._nonlinear.queries import Answer, Query
from dopt.torch._functions import to_numpy

Values = Callable[..., tuple[Tensor, Tensor]]
"""(z, *tensors) → f and (h, G), for one item."""

# A result with fewer entries takes a few milliseconds on one thread.
_WORTH_THREADS = 1 << 19


def _mapped(function: Callable[..., Any], axes: Sequence[int | None], *arguments: Tensor) -> Any:
    """The function of each item. One item needs no `vmap`, so its functions may branch on values."""
    if len(arguments[0]) > 1:
        return torch.vmap(function, tuple(axes))(*arguments)
    results = function(*(tensor if axis is None else tensor[0] for tensor, axis in zip(arguments, axes, strict=True)))
    return tuple(result[None] for result in results)


class Server:
    """Answers queries by plain autograd, which takes half the time of `torch.func`. No transform may be at work."""

    def __init__(
        self, values: Values, tensors: Sequence[Tensor], axes: Sequence[int | None], like: Tensor, n: int
    ) -> None:
        self.values, self.axes, self.n = values, axes, n
        self.dtype, self.device = like.dtype, like.device
        self.tensors = [tensor.clone() if tensor.is_inference() else tensor for tensor in tensors]

    def __call__(self, query: Query) -> Answer:
        with _threads_for(query.points.size * len(query.seeds)):
            return self._answer(query)

    def _answer(self, query: Query) -> Answer:
        points, weights, seeds = (torch.from_numpy(part).to(self.dtype).to(self.device) for part in query[1:])
        n, items = self.n, torch.from_numpy(query.items)
        z, y = points[:, :n].clone().requires_grad_(), points[:, n:].clone().requires_grad_()
        tensors = [
            tensor if axis is None else tensor[items] for tensor, axis in zip(self.tensors, self.axes, strict=True)
        ]
        f, c = _mapped(self.values, (0, *self.axes), z, *tensors)
        (gradient,) = _pull_back([f, c], [z], [weights, -y], create_graph=True)
        reads_y = query.seeds[:, n:].any()

        def product(seed: Tensor) -> list[Tensor]:
            if not reads_y:
                return _pull_back([gradient], [z, y], [seed.expand_as(z)], retain_graph=True)
            return _pull_back([gradient, c], [z, y], [seed[:n].expand_as(z), -seed[n:].expand_as(y)], retain_graph=True)

        products = torch.vmap(product, out_dims=1)(seeds if reads_y else seeds[:, :n])
        return Answer(_joined([f]), _joined([gradient, -c]), _joined(products))


def _joined(parts: Sequence[Tensor]) -> Array:
    """Tensors side by side in one array of float64, whose rows are contiguous."""
    arrays = [to_numpy(part.cpu()) for part in parts]
    joined = np.empty((*arrays[0].shape[:-1], sum(array.shape[-1] for array in arrays)))
    return np.concatenate(arrays, -1, out=joined)


def _pull_back(outputs: list[Tensor], inputs: list[Tensor], seeds: list[Tensor], **options: Any) -> list[Tensor]:
    """`torch.autograd.grad`, with zeros for what a constant or linear function leaves unconnected."""
    used = [k for k, output in enumerate(outputs) if output.requires_grad]
    found: Sequence[Tensor | None] = [None] * len(inputs)
    if used:
        pairs = [outputs[k] for k in used], inputs, [seeds[k] for k in used]
        found = torch.autograd.grad(*pairs, allow_unused=True, **options)
    return [torch.zeros_like(x) if gradient is None else gradient for x, gradient in zip(inputs, found, strict=True)]


def residuals(values: Values, n: int, points: Tensor, tensors: Sequence[Tensor], shapes: Sequence[Shape]) -> Tensor:
    """The Lagrangian's gradient in (z, y), as a function of the parameters that any transform can differentiate."""

    def residual(point: Tensor, *own: Tensor) -> tuple[Tensor]:
        (f, c), pull_back = torch.func.vjp(lambda z: values(z, *own), point[:n])[:2]
        return (torch.cat([pull_back((torch.ones_like(f), -point[n:]))[0], -c]),)

    flat, axes = itemised(torch, tensors, shapes, points.shape[:-1])
    with _threads_for(points.numel()):
        (result,) = _mapped(residual, (0, *axes), points.reshape(-1, points.shape[-1]), *flat)
    shaped: Tensor = result.reshape(points.shape)
    return shaped


class Captured(TorchFunctionMode):
    """Lists the tensors that a function reads from outside its arguments, such as a module's weights."""

    def __init__(self, arguments: Sequence[Tensor]) -> None:
        super().__init__()
        self.tensors: list[Tensor] = []
        self._known = {id(tensor): tensor for tensor in arguments}

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        for leaf in tree_leaves((args, kwargs)):
            if isinstance(leaf, Tensor) and id(leaf) not in self._known:
                self._known[id(leaf)] = leaf
                self.tensors.append(leaf)
        result = func(*args, **kwargs or {})
        self._known.update((id(leaf), leaf) for leaf in tree_leaves(result) if isinstance(leaf, Tensor))
        return result


class Replaced(TorchFunctionMode):
    """Makes a function read other tensors in the place of some that it has captured."""

    def __init__(self, captured: Sequence[Tensor], replacements: Sequence[Tensor]) -> None:
        super().__init__()
        self._replacements = dict(zip(map(id, captured), replacements, strict=True))

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        args, kwargs = tree_map(lambda leaf: self._replacements.get(id(leaf), leaf), (args, kwargs or {}))
        return func(*args, **kwargs)


@functools.cache
def _openmp() -> Any:
    """The OpenMP library that PyTorch uses, or None if it cannot be reached through PyTorch's own."""
    try:
        library = ctypes.CDLL(torch._C.__file__)
    except OSError:
        return None
    return library if hasattr(library, "omp_set_num_threads") else None


@contextlib.contextmanager
def _threads_for(entries: int) -> Iterator[None]:
    """Keeps the elementwise operations for a small result on this thread.

    PyTorch's other threads would gain little, and would then spin on the cores that the solver is about to use.
    Unlike `torch.set_num_threads`, this changes nothing for any other thread.
    """
    library, before = _openmp() if entries < _WORTH_THREADS else None, torch.get_num_threads()
    if library is not None:
        library.omp_set_num_threads(1)
    try:
        yield
    finally:
        if library is not None:
            library.omp_set_num_threads(before)


def without_autocast(device: torch.device) -> contextlib.AbstractContextManager[Any]:
    available = torch.amp.is_autocast_available(device.type)  # type: ignore[attr-defined,unused-ignore]
    return torch.autocast(device.type, enabled=False) if available else contextlib.nullcontext()


@contextlib.contextmanager
def without_saved_tensor_hooks() -> Iterator[None]:
    """Sets aside the hooks by which non-reentrant checkpointing works, since `torch.func` refuses them.

    What is computed meanwhile keeps its saved tensors, in the first pass and in the recomputation alike.
    """
    autograd, hooks = torch._C._autograd, []
    innermost = getattr(autograd, "_top_saved_tensors_default_hooks", lambda _: None)
    while innermost(True) is not None:
        hooks.append(innermost(True))
        autograd._pop_saved_tensors_default_hooks()
    try:
        yield
    finally:
        for pack, unpack in reversed(hooks):
            autograd._push_saved_tensors_default_hooks(pack, unpack)
