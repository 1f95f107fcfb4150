"""Judges solutions and derivatives on every atom, constraint type and variable attribute of CVXPY, at five sizes.

    python benchmarks/sweep.py                                  # the counts
    python benchmarks/sweep.py 'power*' exp --sizes 1e3 --list  # and each case that is not right
    python benchmarks/sweep.py power --forms projection --sizes 1e6 --save build/cases

A case is right if its solution, one VJP and one JVP are all within the tolerance. The references are in
`sweep_cases.py`. They are kept under build/, so only the first run pays for them.
"""

from __future__ import annotations

import argparse
import collections
import fnmatch
import hashlib
import re
import statistics
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

if __name__ == "__main__":
    sys.modules["moreau"] = None  # CVXPY imports every solver that it finds, and this one loads PyTorch

import numpy as np
import sweep_cases
import sweep_catalogue
from sweep_cases import FORMS, Model, Reference, Unjudged, flat, shaped

import dopt
import dopt.cvxpy

NAMES = (*sweep_catalogue.ENTRIES, *sweep_catalogue.SCALARS)
SIZES = (1e-6, 1e-3, 1.0, 1e3, 1e6)
VERDICTS = RIGHT, FALSE_ALARM, WARNED, SILENT, FAILED, UNJUDGED = (
    "right", "false alarm", "wrong, warned", "wrong in silence", "failed", "not judged",
)  # fmt: skip
CACHE = Path(__file__).resolve().parent.parent / "build" / "sweep"

TOLERANCE = 1e-4
# An error is relative to the true value. If that is zero or nearly so, it is relative to this share of its unit.
SMALLEST_SOLUTION, SMALLEST_DERIVATIVE = 1e-6, 1e-3


class Derivative(NamedTuple):
    """One JVP or VJP, as judged."""

    error: float
    resolution: float  # the error that the reference's own may account for
    estimate: float | None
    warnings: list[str]


class Outcome(NamedTuple):
    name: str
    form: str
    size: float
    verdict: str
    detail: str = ""
    derivatives: Sequence[Derivative] = ()

    def __str__(self) -> str:
        return f"{self.name:<28}{self.form:<11}{self.size:<7.0e}{self.verdict:<17}{self.detail}"


class ThroughCvxpy:
    """Solves and differentiates by `dopt.cvxpy.solve`."""

    def __init__(self, model: Model, solver: str | None) -> None:
        self._model, self._solver = model, solver

    def solve(self, values: Any) -> Any:
        model = self._model
        model.assign(values)
        self._solved = dopt.cvxpy.solve(model.problem, self._solver, gp=model.gp)
        return model.solution()

    def vjp(self, seed: Any) -> Any:
        model = self._model
        for variable in model.problem.variables():
            variable.gradient = shaped(seed, variable) if variable is model.x else 0.0
        self._solved.backward()
        return np.concatenate([flat(p.gradient, p.is_complex()) for p in model.parameters])

    def jvp(self, direction: Any) -> Any:
        model = self._model
        for parameter, part in zip(model.parameters, model.split(direction), strict=True):
            parameter.delta = shaped(part, parameter)
        self._solved.derivative()
        return flat(model.x.delta, model.x.is_complex())

    def report(self) -> dopt.Report:
        return self._solved.report


class ThroughLayer:
    """The same by PyTorch's `CvxpyLayer`, whose conic form is smaller, since it returns x alone."""

    def __init__(self, model: Model, solver: str | None) -> None:
        import torch

        self._torch, self._model = torch, model
        self._layer = dopt.torch.CvxpyLayer(model.problem, model.parameters, [model.x], solver, gp=model.gp)

    def _tensors(self, vector: Any) -> tuple[Any, ...]:
        pairs = zip(self._model.split(vector), self._model.parameters, strict=True)
        return tuple(self._torch.tensor(shaped(part, parameter)) for part, parameter in pairs)

    def solve(self, values: Any) -> Any:
        self._inputs = tuple(tensor.requires_grad_() for tensor in self._tensors(values))
        (self._x,) = self._layer(*self._inputs)
        return flat(self._x.detach().numpy(), self._x.is_complex())

    def vjp(self, seed: Any) -> Any:
        gradients = self._torch.autograd.grad(self._x, self._inputs, self._torch.tensor(shaped(seed, self._model.x)))
        return np.concatenate([flat(g.resolve_conj().numpy(), g.is_complex()) for g in gradients])

    def jvp(self, direction: Any) -> Any:
        inputs = tuple(tensor.detach() for tensor in self._inputs)
        _, (change,) = self._torch.func.jvp(self._layer, inputs, self._tensors(direction))
        return flat(change.numpy(), change.is_complex())

    def report(self) -> dopt.Report:
        return self._layer.reports[0]


def sweep(
    names: Sequence[str] = NAMES,
    sizes: Sequence[float] = SIZES,
    forms: Sequence[str] = FORMS,
    *,
    solver: str | None = None,
    through: Callable[..., Any] = ThroughCvxpy,
    tolerance: float = TOLERANCE,
    save: Path | None = None,
) -> Iterator[Outcome]:
    for name in names:
        engines: dict[bool, tuple[Model, Any, Any]] = {}  # the two projections share a problem
        for form in forms:
            prox = form == "prox"
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                if prox not in engines:
                    model = sweep_cases.build(name, prox)
                    engines[prox] = model, through(model, solver), _cache(name, model)
                model, engine, cached = engines[prox]
                try:
                    references = [model.reference(form, size, cached) for size in sizes]
                except Unjudged as error:
                    outcomes = [Outcome(name, form, size, UNJUDGED, str(error)) for size in sizes]
                else:
                    outcomes = [
                        Outcome(name, form, size, *_judge(engine, *model.data(form, size), size, reference, tolerance))
                        for size, reference in zip(sizes, references, strict=True)
                    ]
                for size in sizes if save else ():
                    _save(save / f"{name}-{form}-{size:.0e}.npz", model, model.data(form, size)[0], solver)
            yield from outcomes


def _cache(name: str, model: Model) -> Callable[..., Reference]:
    """A file's name changes with the problem, its data, and the way in which references are found."""
    text = re.sub(r"var\d+|0x\w+", "", f"{model.problem}{model.x.attributes}{model.data('projection', 2.0)}")
    digest = hashlib.sha256(text.encode() + Path(sweep_cases.__file__).read_bytes()).hexdigest()[:12]

    def cached(key: str, compute: Callable[[], Reference]) -> Reference:
        path = CACHE / f"{name}-{key}-{digest}.npz"
        if not path.exists():
            CACHE.mkdir(parents=True, exist_ok=True)
            np.savez(path, *compute())
        with np.load(path) as arrays:
            return Reference(*arrays.values())

    return cached


def _listening(function: Callable[[Any], Any], argument: Any) -> tuple[Any, list[str]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", dopt.DerivativeWarning)
        result = function(argument)
    return result, [str(warning.message) for warning in caught if warning.category is dopt.DerivativeWarning]


def _cause(warning: str) -> str:
    return "+".join(word for word in ("rough", "not exist", "kink", "inaccurate") if word in warning) or warning[:40]


def _distance(found: Any, true: Any, smallest: float) -> float:
    return float(np.nan_to_num(np.abs(found - true).max() / max(np.abs(true).max(), smallest), nan=np.inf))


def _judge(
    engine: Any, values: Any, units: Any, size: float, reference: Reference, tolerance: float
) -> tuple[str, str, list[Derivative]]:
    """Derivatives are compared with x and each parameter in its own unit."""
    rng = np.random.default_rng(0)
    jacobian = reference.jacobian * units / size
    seed, direction = (rng.uniform(0.5, 1, n) * rng.choice([-1, 1], n) for n in jacobian.shape)
    derivatives, causes = [], []
    try:
        x, forward = _listening(engine.solve, values)
        source = engine.report().source
        causes += map(_cause, forward)
        for function, argument, unit, true in (
            (engine.vjp, seed, units / size, seed @ jacobian),
            (engine.jvp, direction * units, 1 / size, jacobian @ direction),
        ):
            found, said = _listening(function, argument)
            info = next(reversed(engine.report().solves), None)
            causes += [f"{function.__name__}: {_cause(text)}" for text in said]
            resolution = _distance(true + len(argument) * reference.uncertainty, true, SMALLEST_DERIVATIVE)
            error = _distance(found * unit, true, SMALLEST_DERIVATIVE)
            derivatives.append(Derivative(error, resolution, getattr(info, "error", None), said))
    except (dopt.SolverError, dopt.InputError) as error:
        return FAILED, str(error)[:100], []

    vjp, jvp = derivatives
    x_error = _distance(x, reference.x, SMALLEST_SOLUTION * size)
    # Each result that is wrong, and the warnings that its reader has seen.
    results = (
        (x_error, forward + vjp.warnings),
        (vjp.error, forward + vjp.warnings),
        (jvp.error, forward + jvp.warnings),
    )
    wrong = [said for error, said in results if error > tolerance]
    # A JVP is also of the dual variables, which are not judged here, so its warning may be true.
    verdict = (WARNED if all(wrong) else SILENT) if wrong else FALSE_ALARM if forward or vjp.warnings else RIGHT
    estimate = "" if vjp.estimate is None else f" (estimate {vjp.estimate:.0e})"
    detail = f"x {x_error:.0e}, vjp {vjp.error:.0e}{estimate}, jvp {jvp.error:.0e}; {', '.join([source, *causes])}"
    return verdict, detail, derivatives


def _save(path: Path, model: Model, values: Any, solver: str | None) -> None:
    """Writes the conic problem with the point that dOPT finds, or with x = 0 if it finds none."""

    def capture(A: Any, b: Any, c: Any, cones: Any, P: Any) -> None:
        try:
            reduction = dopt.solve(A, b, c, cones, P=P, solver=solver)
            point = reduction.x, reduction.y, reduction.s
        except dopt.SolverError:
            point = (np.zeros(len(c)),)
        dopt.save(path, A, b, c, cones, *point, P=P)
        raise StopIteration

    path.parent.mkdir(parents=True, exist_ok=True)
    model.assign(values)
    try:
        dopt.cvxpy.solve(model.problem, capture, gp=model.gp)
    except StopIteration:
        print("saved", path)


def understated(derivative: Derivative) -> bool:
    """Whether the estimate is below a tenth of an error that the reference is sure of. No estimate can pass 1."""
    certain = min(derivative.error - derivative.resolution, 1.0)
    return derivative.estimate is not None and certain > 1e-13 and derivative.estimate < certain / 10


def summarise(outcomes: Sequence[Outcome]) -> None:
    print(f"{'size':<7}{'cases':>6}" + "".join(f"{verdict:>{len(verdict) + 3}}" for verdict in VERDICTS) + "   right")
    for size in sorted({outcome.size for outcome in outcomes}):
        counts = collections.Counter(outcome.verdict for outcome in outcomes if outcome.size == size)
        cells = "".join(f"{counts[verdict]:>{len(verdict) + 3}}" for verdict in VERDICTS)
        print(f"{size:<7.0e}{counts.total():>6}{cells}{counts[RIGHT] / counts.total():>8.1%}")

    derivatives = [d for outcome in outcomes for d in outcome.derivatives if d.estimate is not None]
    if not derivatives:
        return
    low = sum(map(understated, derivatives))
    print(
        f"\nThe estimate is below a tenth of the error in {low} of {len(derivatives)} ({low / len(derivatives):.1%})."
    )
    resolved = [d for d in derivatives if d.error > d.resolution]
    for label, chosen in (("all", derivatives), (f"the {len(resolved)} errors that the reference resolves", resolved)):
        if chosen:
            ratio = statistics.median(d.estimate / max(d.error, np.finfo(float).eps) for d in chosen)
            print(f"Its median ratio to the larger of the error and rounding is {ratio:.2g} over {label}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("atoms", nargs="*", default=["*"], help="names in the catalogue, or patterns of them")
    parser.add_argument("--sizes", nargs="+", type=float, default=SIZES)
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=FORMS)
    parser.add_argument("--solver", help="the forward solver, in place of dOPT's choice")
    parser.add_argument("--layer", action="store_true", help="go through dopt.torch.CvxpyLayer")
    parser.add_argument("--tolerance", type=float, default=TOLERANCE, help="the relative error that is still right")
    parser.add_argument("--list", action="store_true", help="print each case that is not right")
    parser.add_argument("--list-understated", action="store_true", help="print each case whose estimate is too low")
    parser.add_argument("--save", type=Path, metavar="FOLDER", help="write each chosen case's conic problem there")
    args = parser.parse_args()
    names = [name for name in NAMES if any(fnmatch.fnmatchcase(name, pattern) for pattern in args.atoms)]
    if not names:
        parser.error(f"no name in the catalogue matches; it has {', '.join(NAMES)}")

    through, outcomes = ThroughLayer if args.layer else ThroughCvxpy, []
    options = {"solver": args.solver, "through": through, "tolerance": args.tolerance, "save": args.save}
    for outcome in sweep(names, args.sizes, args.forms, **options):
        outcomes.append(outcome)
        too_low = args.list_understated and any(map(understated, outcome.derivatives))
        if too_low or (args.list and outcome.verdict != RIGHT):
            print(outcome, flush=True)
    summarise(outcomes)


if __name__ == "__main__":
    main()
