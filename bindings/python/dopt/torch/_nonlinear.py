"""Nonlinear programs, differentiated through their local conic model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor

from dopt._errors import InputError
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

    @torch.compiler.disable  # type: ignore[untyped-decorator]
    def forward(self, *parameters: Any, solution: Any) -> tuple[Tensor, Tensor]:
        """Returns (z, y), given the solution z or (z, y). `torch.vmap` makes it take a batch."""
        given_z, given_y = solution if isinstance(solution, tuple) else (solution, None)
        dtype, device = common_type([*parameters, *self.parameters(), given_z])
        z = as_tensor(given_z, "the solution's z").detach().to(device, dtype)
        if z.ndim != 1:
            raise InputError(f"the solution's z must be a vector, but has shape {tuple(z.shape)}")
        equalities, rows = (len(_vector(g, z, parameters)) for g in (self.h, self.G))
        cones = {"l": rows} if self._cones is None else dict(self._cones)
        cones["z"] = cones.get("z", 0) + equalities
        final = ConicLayer(cones, outputs=("x", "y"), polish=self._polish)
        early = ConicLayer(cones, outputs=("x", "y"), polish=self._polish)
        early._settings.warns = False  # only the last point matters

        if given_y is None:
            # The first derivatives determine y, so the constraints' curvature can wait.
            model = self._model(z, z.new_zeros(equalities + rows), parameters)
            y = early(*(part.detach() for part in model), solution=(z,))[1]
        else:
            y = as_tensor(given_y, "the solution's y").detach().to(device, dtype)
            if y.shape != (equalities + rows,):
                raise InputError(
                    f"the solution's y has shape {tuple(y.shape)}, but h has {equalities} rows and G has {rows}"
                )
        for _ in range(_REFINEMENTS if self._polish else 0):
            z, y = early(*(part.detach() for part in self._model(z, y, parameters)), solution=(z, y))
        z, y = final(*self._model(z, y, parameters), solution=(z, y))
        return z, y

    def _model(self, z: Tensor, y: Tensor, parameters: tuple[Any, ...]) -> tuple[Tensor, ...]:
        """A, b, c and P of the conic program with the same solution and the same derivatives.

        Only b and c follow θ: they carry ∂G/∂θ and ∂²L/∂z∂θ, for autograd to apply.
        """

        def constraints(z: Tensor) -> Tensor:
            return torch.cat([_vector(g, z, parameters) for g in (self.h, self.G)])

        def lagrangian(z: Tensor) -> Tensor:
            objective = _vector(self.f, z, parameters)
            if len(objective) != 1:
                raise InputError(f"f must return one number, not {len(objective)}")
            return objective[0] - y @ constraints(z)

        stationarity = torch.func.grad(lagrangian)
        J = torch.func.jacrev(constraints)(z).detach() if len(y) else z.new_zeros((0, len(z)))
        P = torch.func.jacrev(stationarity)(z).detach()
        return -J, constraints(z) - J @ z, stationarity(z) + y @ J - P @ z, P


def _vector(function: Function | None, z: Tensor, parameters: tuple[Any, ...]) -> Tensor:
    return z.new_zeros(0) if function is None else function(z, *parameters).reshape(-1).to(z.dtype)
