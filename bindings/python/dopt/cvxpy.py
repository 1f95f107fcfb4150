"""Sensitivities of a CVXPY problem with any solver, in the idiom of `requires_grad=True`.

solved = dopt.cvxpy.solve(problem, solver="ECOS")
solved.backward()     # from each variable's .gradient to each parameter's
solved.derivative()   # from each parameter's .delta to each variable's
"""

from __future__ import annotations

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from dopt._arrays import Array, precision
from dopt._call import checked_smoothing
from dopt._cvxpy.canonical import canonicalise_all, check_problem
from dopt._cvxpy.chain import set_outcome
from dopt._cvxpy.rewrite import parameters_of, value_of
from dopt._errors import InputError, SolverError
from dopt._layers.call import Call, Request
from dopt._layers.engine import Engine
from dopt._layers.integers import Integers
from dopt._layers.interface import numeric
from dopt._layers.native import STATUS, VALUE
from dopt._layers.numpy_formula import NUMPY, pull, push
from dopt._layers.operations import Kind, Operation
from dopt._layers.run import Run
from dopt._layers.settings import Settings
from dopt._report import Report

__all__ = ["Sensitivity", "solve"]


class _Compiled:
    """What the solves of one problem share. It does not keep the problem alive."""

    def __init__(self, problem: Any, gp: bool) -> None:
        self.gp, self.parameters = gp, parameters_of(problem)
        self.primal_count = len(problem.variables())
        (self.interface, program, self.relaxations), self.variables = canonicalise_all(problem, gp=gp)
        self.engine = Engine(self.interface, program)


_compiled: weakref.WeakKeyDictionary[Any, _Compiled] = weakref.WeakKeyDictionary()


def solve(
    problem: Any,
    solver: str | Callable[..., Any] | None = None,
    *,
    gp: bool = False,
    warm_start: bool = False,
    polish: bool = True,
    smoothing: float | None = None,
    **solver_args: Any,
) -> Sensitivity:
    """Solves a problem at its parameters' values, as `problem.solve(requires_grad=True)` does.

    It sets the variables' values, the dual values, and the problem's status and value, or raises
    `dopt.SolverError`. The arguments are those of `dopt.torch.CvxpyLayer`.
    """
    check_problem(problem)
    compiled = _compiled.get(problem)
    if compiled is None or compiled.gp != gp:
        compiled = _compiled[problem] = _Compiled(problem, gp)
    settings, amount = Settings(solver, solver_args, polish=polish), checked_smoothing(smoothing)
    try:
        solved = Sensitivity(compiled, settings, Request(warm_start=warm_start, smoothed=amount != 0), amount)
    except SolverError as error:
        for variable in compiled.variables:
            variable.save_value(None)
        set_outcome(problem, "solver_error" if error.status == "failed" else error.status, None)
        raise
    for variable, value in zip(compiled.variables, solved._results, strict=False):
        variable.save_value(np.array(value))
    is_rough = solved._run.states[STATUS] or solved._stopped
    set_outcome(problem, "optimal_inaccurate" if is_rough else "optimal", solved.value)
    return solved


class Sensitivity:
    """The derivatives of a solution, as `dopt.cvxpy.solve` returns them.

    A complex gradient is ∂/∂Re + i·∂/∂Im, as in CVXPY and PyTorch.
    """

    def __init__(self, compiled: _Compiled, settings: Settings, request: Request, smoothing: float) -> None:
        self._compiled, interface = compiled, compiled.interface
        self._values = []
        for parameter, argument in zip(compiled.parameters, interface.arguments, strict=False):
            value = value_of(parameter)
            if value is None:
                raise InputError(f"{argument.name} has no value; set its .value first")
            self._values.append(numeric(value, argument.name))
        solver, self._stopped = settings.solver, False
        if compiled.relaxations is not None:
            if smoothing:
                raise InputError("a smoothed solution would not be whole in the integer variables; leave out smoothing")
            search = Integers(compiled.relaxations, solver.name, solver.args)
            integers, self._stopped = search.choose(self._values, precision(*self._values), keep_going=False)
            self._values.append(integers)
            solver = solver._replace(name=None, args={})
        rounding = precision(*self._values)
        call = Call(compiled.engine, solver, request, rounding, single=False)
        with np.errstate(all="ignore"):  # the solve names a value that is not finite
            self._steps = interface.formula.evaluate(NUMPY, self._values, rounding)
        self._values += [np.asarray(self._steps[k]) for k in interface.formula.results]
        self._run, outputs = Run.solve(call, interface.inputs(NUMPY, self._values), smoothing)
        self._core = compiled.engine.core
        self._run.handle = self._run.handle or self._core.last()[0]  # for the report, after later solves
        self._results = interface.outputs(np, outputs, lambda: self._run.states[VALUE])

    @property
    def value(self) -> float:
        """The optimal value."""
        return float(self._results[-1])

    @property
    def report(self) -> Report:
        """The report on the problem's conic form."""
        handle, notes = self._run.handle, self._run.notes
        assert handle is not None and notes is not None
        return self._core.report(handle.number, 0, notes.sources.get(0, "dopt"), notes.history(0))

    def backward(self) -> None:
        """Sets each parameter's `.gradient`, from the variables' and the dual variables'.

        A variable's `.gradient` of None counts as all ones, and a dual variable's as zero.
        """
        compiled, seeds = self._compiled, {}
        for i, variable in enumerate(compiled.variables):
            real, imag, exp, *_ = compiled.interface.results[i]
            if variable.gradient is None and i >= compiled.primal_count:
                continue
            seed = _read(variable, "gradient", 1.0) * (self._results[i] if exp else 1.0)
            seeds[real] = seed.real
            if imag is not None:
                seeds[imag] = seed.imag
        self._set_gradients("vjp", seeds, 1.0)

    def value_gradient(self) -> None:
        """Sets each parameter's `.gradient` to that of the optimal value. It needs no solve."""
        _, _, exp, negate, _ = self._compiled.interface.results[-1]
        self._set_gradients("gradient", {}, (-1.0 if negate else 1.0) * (self.value if exp else 1.0))

    def derivative(self) -> None:
        """Sets the variables' and the dual variables' `.delta`, from the parameters' (None is 0)."""
        compiled, tangents = self._compiled, {}
        interface = compiled.interface
        deltas = {i: _read(p, "delta", 0.0) for i, p in enumerate(compiled.parameters) if p.delta is not None}
        deltas |= dict(enumerate(push(interface.formula, self._steps, deltas), len(interface.arguments)))
        for k, (index, function) in enumerate(interface.sources):
            if index in deltas:
                delta = deltas[index] / self._values[index] if function == "log" else deltas[index]
                tangents[k] = delta.imag if function == "imag" else delta.real
        changes = self._evaluate("jvp", tangents, len(compiled.engine.program.outputs))
        for i, variable in enumerate(compiled.variables):
            real, imag, exp, *_ = interface.results[i]
            change = changes[real] if imag is None else changes[real] + 1j * changes[imag]
            variable.delta = change * self._results[i] if exp else change

    def _set_gradients(self, kind: Kind, seeds: dict[Any, Array], scale: float) -> None:
        sources = self._compiled.interface.sources
        totals: list[Any] = [0.0] * len(self._values)
        for (index, function), gradient in zip(sources, self._evaluate(kind, seeds, len(sources)), strict=True):
            factor = 1 / self._values[index] if function == "log" else 1j if function == "imag" else 1
            totals[index] = totals[index] + scale * factor * gradient
        count = len(self._compiled.interface.arguments)
        for index, gradient in pull(self._compiled.interface.formula, self._steps, totals[count:]).items():
            totals[index] = totals[index] + gradient
        for parameter, total in zip(self._compiled.parameters, totals, strict=False):
            parameter.gradient = total

    def _evaluate(self, kind: Kind, operands: dict[Any, Array], count: int) -> Any:
        operation = Operation(self._run.call.program, kind, tuple(operands), tuple(range(count)), ((),) * count)
        return self._run.evaluate(operation, list(map(np.asarray, operands.values())))


def _read(leaf: Any, attribute: str, default: float) -> Any:
    name, given = f"{leaf.name()}.{attribute}", getattr(leaf, attribute)
    array = numeric(default if given is None else given, name)
    if array.shape not in ((), leaf.shape):
        raise InputError(f"{name} has shape {array.shape}, but must have shape {leaf.shape}")
    return np.broadcast_to(array, leaf.shape)
