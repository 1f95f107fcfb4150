"""What dOPT says of a case, through `dopt.solve` or a `ConicLayer`, brought back to the case's natural units."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import dopt

from .case import SOLVED, Array, Case, Data, Probe


@dataclasses.dataclass(frozen=True)
class Result:
    """A point or a derivative, with its warnings and a derivative's estimate of its error."""

    value: Any
    warnings: tuple[str, ...]
    estimate: float = 0.0


@dataclasses.dataclass(frozen=True)
class Reply:
    """A solution with its derivatives, or an error's status, message and certificate."""

    status: str
    x: Result | None = None
    jvp: Result | None = None
    vjp: Result | None = None
    certificate: Array | None = None
    message: str = ""


def _observe(call: Callable[[], Any], record: Callable[[Any], Any]) -> Result:
    """Make a call. A warning counts if it is raised, or listed in the record that the call leaves."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value = call()
    raised = tuple(str(w.message) for w in caught if issubclass(w.category, dopt.DerivativeWarning))
    left = record(value)
    return Result(value, tuple(left.warnings) or raised, getattr(left, "error", 0.0))


def _solve(data: Data, cones: dict[str, Any], direction: Data, seed: Array) -> tuple[Result, Result, Result]:
    point = _observe(lambda: dopt.solve(**data, cones=cones, solver="dopt"), lambda red: red.report)
    with point.value as red:

        def vjp() -> Data:
            gradient = red.vjp(seed, wrt=list(direction))
            return {name: getattr(gradient, name) for name in direction}

        def jvp() -> Array:
            return red.jvp(**{f"d{name}": v for name, v in direction.items()}).x

        forward, backward = (_observe(call, lambda _: red.report.solves[-1]) for call in (jvp, vjp))
        return dataclasses.replace(point, value=red.x), forward, backward


def _layer(data: Data, cones: dict[str, Any], direction: Data, seed: Array) -> tuple[Result, Result, Result]:
    import torch
    from torch.autograd import forward_ad

    layer = dopt.torch.ConicLayer(cones, outputs=["x"], solver="dopt")
    tensors = {name: torch.tensor(v, requires_grad=name in direction) for name, v in data.items()}
    point = _observe(lambda: layer(*tensors.values())[0], lambda _: layer.reports[0])

    def vjp() -> Data:
        point.value.backward(torch.tensor(seed, dtype=point.value.dtype))
        return {name: tensors[name].grad.numpy() for name in direction}

    def jvp() -> Array:
        with forward_ad.dual_level():
            duals = {name: tensor.detach() for name, tensor in tensors.items()}
            for name, v in direction.items():
                duals[name] = forward_ad.make_dual(duals[name], torch.tensor(v, dtype=duals[name].dtype))
            return forward_ad.unpack_dual(layer(*duals.values())[0]).tangent.numpy()

    backward, forward = (_observe(call, lambda _: layer.reports[0].solves[-1]) for call in (vjp, jvp))
    return dataclasses.replace(point, value=point.value.detach().numpy()), forward, backward


INTERFACES = {"solve": _solve, "layer": _layer}


def reply(case: Case, probe: Probe, interface: str = "solve") -> Reply:
    """Put a case to dOPT's own solver."""
    units, factors = case.scale, case.scale.factors()
    direction = {name: v.astype(float) * factors[name] for name, v in probe.direction.items()}
    try:
        x, jvp, vjp = INTERFACES[interface](case.given(), case.cones, direction, probe.seed * units.columns)
    except dopt.SolverError as error:
        ray = error.certificate
        if ray is not None:
            ray = ray.y * units.rows if error.status == "infeasible" else ray.x * units.columns
        return Reply(error.status, certificate=ray, message=str(error))
    except dopt.InputError as error:
        return Reply("failed", message=str(error))
    x, jvp = (dataclasses.replace(result, value=result.value * units.columns) for result in (x, jvp))
    return Reply(SOLVED, x, jvp, dataclasses.replace(vjp, value={k: v * factors[k] for k, v in vjp.value.items()}))
