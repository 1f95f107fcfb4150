"""Nonlinear programs, differentiated through the core's entry for them."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import torch
from torch import Tensor

from dopt._errors import InputError
from dopt._report import Report
from dopt.torch._layers import ConicLayer, as_tensor, common_type

Function = Callable[..., Tensor]

# Each is a step of sequential quadratic programming, which squares the error.
_REFINEMENTS = 2


class NonlinearLayer(torch.nn.Module):
    """A solution from any solver, as a differentiable function of the parameters θ, of

        minimize f(z, *θ)  subject to  h(z, *θ) = 0,  G(z, *θ) ∈ K.

    The multipliers y are those of h and then those of G, in the Lagrangian f − yᵀ(h, G).
    """

    def __init__(
        self,
        f: Function,
        G: Function | None = None,
        h: Function | None = None,
        *,
        cones: Mapping[str, Any] | None = None,
        polish: bool = True,
    ) -> None:
        """The functions take a vector z, and are written in PyTorch so that `torch.func` applies.

        Args:
            f: The objective.
            G: The cone constraints' values.
            h: The equalities' values.
            cones: K, as in `dopt.solve`. None means G ≥ 0.
            polish: Whether Newton steps refine the solution.
        """
        super().__init__()
        for name, function in (("f", f), ("G", G), ("h", h)):
            if not callable(function) and (name == "f" or function is not None):
                raise InputError(f"{name} must be a function of (z, *parameters), not {function!r}")
        self.f, self.G, self.h = f, G, h
        self._cones = None if cones is None else dict(cones)
        self._polish = polish
        self._models: tuple[Any, ConicLayer, ConicLayer] | None = None

    @property
    def reports(self) -> list[Report | None]:
        """A report for each item of the last call."""
        return [] if self._models is None else self._models[2].reports

    def _layers(self, equalities: int, rows: int) -> tuple[ConicLayer, ConicLayer]:
        """The layers that take the local model: at the points on the way, of which none warns, and at the last."""
        models = self._models
        if models is None or models[0] != (equalities, rows):
            cones = {"l": rows} if self._cones is None else dict(self._cones)
            cones["z"] = cones.get("z", 0) + equalities
            early, final = (ConicLayer(cones, outputs=("x", "y"), polish=self._polish) for _ in range(2))
            final._settings.solver = final._settings.solver._replace(nonlinear=True)
            early._settings.solver = final._settings.solver._replace(warns=False)
            models = self._models = (equalities, rows), early, final
        return models[1:]

    @torch.compiler.disable  # type: ignore[untyped-decorator]
    def forward(self, *parameters: Any, solution: Any) -> tuple[Tensor, Tensor]:
        """Returns (z, y), given the solution z or (z, y). `torch.vmap` makes it take a batch."""
        given_z, given_y = solution if isinstance(solution, tuple) else (solution, None)
        dtype, device = common_type([*parameters, *self.parameters(), given_z])
        # Half precision, such as autocast leaves, is too coarse for optimality conditions.
        own_half = any(weight.element_size() < 4 for weight in self.parameters())
        working = dtype if own_half else torch.promote_types(dtype, torch.float32)
        parameters = parameters if own_half else tuple(_at_least_single(value) for value in parameters)
        z = as_tensor(given_z, "the solution's z").detach().to(working).to(device)
        y = None if given_y is None else as_tensor(given_y, "the solution's y").detach().to(working).to(device)
        if z.ndim != 1:
            raise InputError(f"the solution's z must be a vector, but has shape {tuple(z.shape)}")
        with _without_autocast(device):
            z, y = self._differentiable(z, y, parameters)
        return z.to(dtype), y.to(dtype)

    def _differentiable(self, z: Tensor, y: Tensor | None, parameters: tuple[Any, ...]) -> tuple[Tensor, Tensor]:
        equalities, rows = (len(_vector(g, z, parameters)) for g in (self.h, self.G))
        early, final = self._layers(equalities, rows)
        if y is None:
            # The first derivatives determine y. Until it is known, any convex model with them serves.
            *first, hessian = (part.detach() for part in self._model(z, z.new_zeros(equalities + rows), parameters))
            y = early(*first, _convexified(hessian), solution=(z,))[1]
        elif y.shape != (equalities + rows,):
            raise InputError(
                f"the solution's y has shape {tuple(y.shape)}, but h has {equalities} rows and G has {rows}"
            )
        for _ in range(_REFINEMENTS if self._polish else 0):
            z, y = early(*(part.detach() for part in self._model(z, y, parameters)), solution=(z, y))
        z, y = final(*self._model(z, y, parameters), solution=(z, y))
        return z, y

    def _model(self, z: Tensor, y: Tensor, parameters: tuple[Any, ...]) -> tuple[Tensor, ...]:
        """The constraints' Jacobian and values, the objective's gradient, and the Lagrangian's Hessian.

        Only the middle two follow θ: they carry ∂G/∂θ and ∂²L/∂z∂θ, for autograd to apply.
        """

        def constraints(z: Tensor) -> Tensor:
            return torch.cat([_vector(g, z, parameters) for g in (self.h, self.G)])

        def lagrangian(z: Tensor) -> Tensor:
            objective = _vector(self.f, z, parameters)
            if len(objective) != 1:
                raise InputError(f"f must return one number, not {len(objective)}")
            return objective[0] - y @ constraints(z)

        stationarity = torch.func.grad(lagrangian)
        with _without_saved_tensor_hooks():
            jacobian = torch.func.jacrev(constraints)(z).detach() if len(y) else z.new_zeros((0, len(z)))
            hessian = torch.func.jacrev(stationarity)(z).detach()
            return jacobian, constraints(z), stationarity(z) + y @ jacobian, hessian


def _convexified(hessian: Tensor) -> Tensor:
    """The matrix with the absolute values of its eigenvalues."""
    values, vectors = torch.linalg.eigh(hessian.cpu().double().nan_to_num(0, 0, 0))
    convex: Tensor = (vectors * values.abs()) @ vectors.mT
    return convex.to(hessian.dtype).to(hessian.device)


def _at_least_single(value: Any) -> Any:
    half = isinstance(value, Tensor) and value.is_floating_point() and value.element_size() < 4
    return value.float() if half else value


def _without_autocast(device: torch.device) -> contextlib.AbstractContextManager[Any]:
    available = torch.amp.is_autocast_available(device.type)  # type: ignore[attr-defined,unused-ignore]
    return torch.autocast(device.type, enabled=False) if available else contextlib.nullcontext()


@contextlib.contextmanager
def _without_saved_tensor_hooks() -> Iterator[None]:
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


def _vector(function: Function | None, z: Tensor, parameters: tuple[Any, ...]) -> Tensor:
    return z.new_zeros(0) if function is None else function(z, *parameters).reshape(-1).to(z.dtype)
