"""A parametrised CVXPY problem as a program: sparse maps into conic data, and out of solutions."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence, Set
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from dopt._cvxpy.atoms import formula_of
from dopt._cvxpy.chain import Chain
from dopt._cvxpy.form import without_residuals
from dopt._cvxpy.rewrite import parameters_of, shortened, value_of, with_constants
from dopt._errors import InputError
from dopt._layers.blame import SIGNS
from dopt._layers.integers import Relaxations
from dopt._layers.interface import Argument, Interface, Result, Source, numeric
from dopt._layers.maps import SparseMap
from dopt._layers.program import Origins, Program, Shape
from dopt._structure import Structure


class Canonical(NamedTuple):
    """A problem as a layer runs it. If it has integer variables, their values are the last argument."""

    interface: Interface
    program: Program
    relaxations: Relaxations | None = None


def canonicalise(
    problem: Any,
    parameters: Sequence[Any],
    variables: Sequence[Any],
    *,
    gp: bool = False,
    quadratic: bool = True,
    verbose: bool = False,
    canon_backend: str | None = None,
    relax: Any = False,
) -> Canonical:
    """`variables` holds variables, constraints' dual variables, and the problem's objective."""
    check_problem(problem)
    _check_lists(problem, parameters, variables)
    relaxed = _relaxed(problem, relax)
    restated = with_constants(problem, _unlisted(parameters_of(problem), parameters))
    chain = Chain(restated, gp=gp, quadratic=quadratic, verbose=verbose, backend=canon_backend)
    if relaxed is None:
        return _canonical(chain, problem, parameters, variables, gp)
    if len(chain.integers()[0]):
        raise InputError("problem has integer variables, which relax cannot take; give the constraints slack variables")
    interface, program = _interface(chain, problem, parameters, _readout(chain, problem, variables, gp), kept=relaxed)
    assert program.origins is not None
    return Canonical(*interface.relaxing(program, np.flatnonzero(np.isin(program.origins.owners, relaxed))))


def _relaxed(problem: Any, relax: Any) -> list[int] | None:
    """The places of the constraints to relax."""
    if isinstance(relax, bool | np.bool_):
        return list(range(len(problem.constraints))) if relax else None
    if not isinstance(relax, list | tuple):
        raise InputError(f"relax must be True, False or a list of constraints, not {type(relax).__name__}")
    for i, constraint in enumerate(relax):
        if not any(constraint is own for own in problem.constraints):
            raise InputError(f"relax[{i}] is not one of problem.constraints; pass the same object, and not a copy")
    return [k for k, own in enumerate(problem.constraints) if any(own is constraint for constraint in relax)]


def canonicalise_all(problem: Any, *, gp: bool) -> tuple[Canonical, list[Any]]:
    """The problem whose results are these variables, primal and then dual, and the value."""
    chain = Chain(problem, gp=gp, quadratic=True, verbose=False, backend=None)
    recovered = chain.duals(np.ones(chain.m), problem.constraints, mirror=False)
    duals = [v for c in problem.constraints for v in c.dual_variables if v.id in recovered]
    variables = problem.variables() + duals
    return _canonical(chain, problem, parameters_of(problem), [*variables, problem.objective], gp), variables


def check_problem(problem: Any) -> None:
    if not isinstance(problem, cp.Problem):
        raise InputError(f"problem must be a cvxpy.Problem, not {type(problem).__name__}")


class _Readout(NamedTuple):
    results: tuple[Result, ...]
    outputs: tuple[Shape, ...]  # of the program
    matrix: Any  # from (x, y) to the outputs


class _Bounds(NamedTuple):
    """The constraints sign·x[columns] ≤ sign·values, or equalities. The values may be a parameter."""

    key: str
    columns: Any
    sign: float
    values: Any


def _canonical(chain: Chain, problem: Any, parameters: Sequence[Any], variables: Sequence[Any], gp: bool) -> Canonical:
    readout, (integers, booleans) = _readout(chain, problem, variables, gp), chain.integers()
    build = functools.partial(_interface, chain, problem, parameters)
    if not len(integers):
        return Canonical(*build(readout))
    held, lower, upper = (cp.Parameter(len(integers), name) for name in ("the integers", "lower", "upper"))
    unit = [_Bounds("l", booleans, -1, 0.0), _Bounds("l", booleans, 1, 1.0)] if len(booleans) else []
    picking = sp.eye_array(chain.n + chain.m, format="csr")[integers]
    nodes = [*unit, _Bounds("l", integers, -1, lower), _Bounds("l", integers, 1, upper)]
    bounded = build(_Readout((Result(0),), (integers.shape,), picking), nodes)
    relaxations = Relaxations(build(readout, unit), bounded)
    return Canonical(*build(_marked_whole(readout, integers), [_Bounds("z", integers, 1, held)]), relaxations)


def _marked_whole(readout: _Readout, integers: Any) -> _Readout:
    starts = np.cumsum([0, *map(math.prod, readout.outputs)])
    whole = np.diff(readout.matrix[:, integers].indptr) > 0

    def nested(marks: Any) -> Any:
        return tuple(map(nested, marks)) if marks.ndim else bool(marks)

    def marked(result: Result) -> Result:
        if result.real is None or result.imag is not None:
            return result
        marks = whole[starts[result.real] : starts[result.real + 1]].reshape(readout.outputs[result.real])
        return result._replace(whole=bool(marks.any()) and (bool(marks.all()) or nested(marks)))

    return readout._replace(results=tuple(map(marked, readout.results)))


def _interface(
    chain: Chain,
    problem: Any,
    parameters: Sequence[Any],
    readout: _Readout,
    bounds: Sequence[_Bounds] = (),
    kept: Sequence[int] = (),
) -> tuple[Interface, Program]:
    """The parameters of any further `bounds` become the last arguments. The constraints in `kept` keep their rows."""
    parameters = [*parameters, *(one.values for one in bounds if isinstance(one.values, cp.Parameter))]
    arguments = tuple(
        Argument(f"parameter {i} ({p.name()})", p.shape, p.is_complex()) for i, p in enumerate(parameters)
    )
    derived, expressions = ([pair[k] for pair in chain.derived] for k in range(2))
    formula = formula_of(expressions, [p.name() for p in derived], parameters)
    labels = [*(argument.name for argument in arguments), *(f"the term {p.name()}" for p in derived)]
    parameters = [*parameters, *derived]
    sources, selection = _select_listed(chain, parameters, formula.arguments)
    inputs = tuple(parameters[source.argument].shape for source in sources)
    sizes, (results, outputs, reading) = [math.prod(shape) for shape in inputs], readout
    form, stays = chain.form(), np.ones(chain.n + chain.m, bool)
    if all(result.real is not None for result in results):  # else the objective's constant is needed
        needed = np.bincount(reading.indices, minlength=reading.shape[1]) > 0
        needed[chain.integers()[0]] = True
        needed[chain.n :] |= bool(kept) and np.isin(chain.owners(problem.constraints, []), kept)
        form, stays = without_residuals(form, needed)
        reading = reading[:, stays]
    form, origins = form.times(selection), _origins(chain, problem, parameters, sources, stays[chain.n :])
    first_column = {parameters[index].id: sum(sizes[:k]) for k, (index, _) in enumerate(sources)}
    for key, columns, sign, values in bounds:
        rows, is_input = np.arange(len(columns)), isinstance(values, cp.Parameter)
        terms = first_column[values.id] + rows if is_input else np.full(len(rows), sum(sizes))
        entries = np.full(len(rows), sign if is_input else sign * values, float), (rows, terms)
        b = sp.csr_array(entries, shape=(len(rows), sum(sizes) + 1))
        form, moved = form.with_bounds(key, np.cumsum(stays)[columns] - 1, sign, b)
        m, n = form.shape
        reading = reading @ sp.eye_array(n + m, format="csr")[np.append(np.arange(n), n + moved)]
        owners = np.full(m, -1)
        owners[moved] = origins.owners
        origins = dataclasses.replace(origins, owners=owners)
    m, n = form.shape
    parts, P = {"b": form.b, "c": form.c, "d": form.d}, None
    A, parts["A"] = form.A.on_pattern((m, n))
    if len(form.P.rows):
        P, parts["P"] = form.P.triangle_on_pattern(n)
    data = {name: SparseMap(part, sizes) for name, part in parts.items()}
    starts = np.cumsum([0, *map(math.prod, outputs)])
    maps = tuple(SparseMap(reading[start:end], (n, m)) for start, end in itertools.pairwise(starts))
    names = tuple(
        f"the logarithm of {labels[index]}" if function == "log" else labels[index] for index, function in sources
    )
    program = Program(Structure(A, form.cones, P), names, inputs, outputs, data, maps, origins=origins)
    return Interface(arguments, sources, results, formula), program


def _origins(chain: Chain, problem: Any, parameters: Sequence[Any], sources: Sequence[Source], rows: Any) -> Origins:
    """`rows` marks those of the chain that the program has."""
    declarations = tuple(
        (k, attribute)
        for k, (index, function) in enumerate(sources)
        for attribute in SIGNS
        if function in (None, "real") and parameters[index].attributes[attribute]
    )
    declared = [v for v in problem.variables() if any(v.attributes[a] for a in (*SIGNS, "bounds"))]
    names = [f"constraints[{i}] ({shortened(c)})" for i, c in enumerate(problem.constraints)]
    names += [f"the attributes of the variable {v.name()}" for v in declared]
    return Origins(declarations, tuple(names), chain.owners(problem.constraints, declared)[rows])


def _unlisted(present: Sequence[Any], listed: Sequence[Any]) -> list[Any]:
    ids = {getattr(p, "id", None) for p in listed}
    return [p for p in present if p.id not in ids]


def _check_lists(problem: Any, parameters: Sequence[Any], variables: Sequence[Any]) -> None:
    for name, items in (("parameters", parameters), ("variables", variables)):
        if not isinstance(items, list | tuple):
            raise InputError(f"{name} must be a list or tuple, not {type(items).__name__}")
    own = parameters_of(problem)
    listed = [getattr(p, "id", None) for p in parameters]
    missing = [p.name() for p in _unlisted(own, parameters) if value_of(p) is None]
    if missing or len(set(listed)) < len(listed) or not set(listed) <= {p.id for p in own}:
        names = ", ".join(p.name() for p in own)
        hint = f". List {', '.join(missing)}, or set a .value to make a parameter a constant" if missing else ""
        raise InputError(
            "parameters must exactly match problem.parameters(), each once in any order, "
            f"less any that have a value and are meant as constants: {names}{hint}"
        )
    known = {v.id for v in problem.variables()}
    known |= {v.id for constraint in problem.constraints for v in constraint.dual_variables}
    for i, variable in enumerate(variables):
        is_known = isinstance(variable, cp.Variable) and variable.id in known
        if not is_known and variable is not problem.objective:
            raise InputError(
                "variables must be a subset of problem.variables(), the constraints' "
                f"dual_variables and problem.objective; variables[{i}] is none of these"
            )


def _select_listed(chain: Chain, parameters: Sequence[Any], read: Set[int]) -> tuple[tuple[Source, ...], Any]:
    """As `_select_parameters`. One that is not listed but still in the chain, as in a bound, counts with the 1."""
    everything = [*parameters, *_unlisted(chain.parameters, parameters)]
    sources, selection = _select_parameters(chain, everything, read)
    fixed = [source for source in sources if source.argument >= len(parameters)]
    if not fixed:
        return sources, selection
    functions: dict[Any, Any] = {None: np.asarray, "log": np.log, "real": np.real, "imag": np.imag}
    values = [functions[function](numeric(value_of(everything[index]), "a parameter")) for index, function in fixed]
    constants = np.concatenate([*map(np.ravel, values), [1.0]])
    free = selection.shape[1] - len(constants)
    last = sp.csr_array((selection[:, free:] @ constants)[:, None])
    return sources[: -len(fixed)], sp.hstack([selection[:, :free], last], format="csr")


def _select_parameters(chain: Chain, parameters: Sequence[Any], read: Set[int]) -> tuple[tuple[Source, ...], Any]:
    """The program's inputs, and the matrix from (inputs, 1) to (canonical parameters, 1).

    A parameter that the formula has `read` is an input only if the conic form holds it too.
    """
    logarithms = chain.logarithm_ids()
    sources: list[Source] = []
    mirrors: list[Any] = []
    signs = []

    def positions(source: Source) -> Any:
        """Adds an input, and numbers its entries from 1."""
        parameter = parameters[source.argument]
        start = sum(map(len, mirrors))
        numbers = start + np.arange(parameter.size).reshape(parameter.shape)
        folded = any(parameter.attributes[a] for a in ("symmetric", "hermitian", "PSD", "NSD"))
        sources.append(source)
        mirrors.append(np.ravel(np.swapaxes(numbers, -1, -2) if folded else numbers))
        signs.append(np.full(parameter.size, -1.0 if folded and source.function == "imag" else 1.0))
        return numbers + 1.0

    values, held = {}, {parameter.id for parameter in chain.parameters}
    for i, parameter in enumerate(parameters):
        if i in read and parameter.id not in held:
            continue
        if parameter.is_complex():
            values[parameter.id] = positions(Source(i, "real")) + 1j * positions(Source(i, "imag"))
            continue
        if parameter.id in logarithms:
            values[logarithms[parameter.id]] = positions(Source(i, "log"))
        if parameter.id not in logarithms or chain.uses(parameter):
            values[parameter.id] = positions(Source(i))
    mirror = np.concatenate([*mirrors, [sum(map(len, mirrors))]]).astype(np.intp)
    sign = np.concatenate([*signs, [1.0]])
    picked = np.append(chain.canonical_parameters(values), len(mirror)).astype(np.intp) - 1
    # CVXPY reads one triangle of a symmetric parameter. Its symmetric part is read here, so
    # that the gradient is symmetric too.
    rows = np.tile(np.arange(len(picked)), 2)
    weights = np.concatenate([np.full(len(picked), 0.5), 0.5 * sign[picked]])
    entries = weights, (rows, np.concatenate([picked, mirror[picked]]))
    return tuple(sources), sp.csr_array(entries, shape=(len(picked), len(mirror)))


def _readout(chain: Chain, problem: Any, variables: Sequence[Any], gp: bool) -> _Readout:
    m, n = chain.m, chain.n
    primal_ids = {v.id for v in problem.variables()}
    asked = {v.id for v in variables if v is not problem.objective}
    constraints = [c for c in problem.constraints if any(v.id in asked for v in c.dual_variables)]
    primal = _Probe(lambda z: chain.variables(z[:n]), n + m)
    duals = [
        _Probe(lambda z, mirror=mirror: chain.duals(z[n:], constraints, mirror=mirror), n + m)  # type: ignore[misc]
        for mirror in ((False, True) if constraints else ())
    ]
    results, shapes = [], []
    blocks: list[Any] = []
    for i, variable in enumerate(variables):
        if variable is problem.objective:
            results.append(Result(None, exp=gp, negate=isinstance(variable, cp.Maximize)))
            continue
        is_primal = variable.id in primal_ids
        if not is_primal and variable.id not in duals[0]:
            raise InputError(f"variables[{i}] is a dual variable that CVXPY does not recover")
        probes = [primal] if is_primal else duals
        is_complex = variable.is_complex() if is_primal else duals[0].is_complex(variable.id)
        imag = len(blocks) + 1 if is_complex else None
        results.append(Result(len(blocks), imag, exp=gp and is_primal))
        for take in (np.real, np.imag)[: 1 + is_complex]:
            blocks.append(sum(probe.matrix(variable, take) for probe in probes) / len(probes))
            shapes.append(variable.shape)
    return _Readout(tuple(results), tuple(shapes), sp.vstack([*blocks, sp.csr_array((0, n + m))], format="csr"))


class _Probe:
    """Finds the matrix of a map whose every result is a multiple of one entry of its argument."""

    def __init__(self, function: Callable[[Any], dict[int, Any]], size: int) -> None:
        self._trial = np.random.default_rng(0).uniform(1, 2, size)
        self._values = [function(z) for z in (np.ones(size), np.arange(1.0 * size), self._trial)]

    def __contains__(self, key: int) -> bool:
        return key in self._values[0]

    def is_complex(self, key: int) -> bool:
        return bool(np.iscomplexobj(self._values[0][key]))

    def matrix(self, variable: Any, take: Callable[[Any], Any]) -> Any:
        shape = variable.size, len(self._trial)
        if variable.id not in self:  # nothing depends on it, and CVXPY left it out
            return sp.csr_array(shape)
        weights, scaled, check = (np.ravel(take(values[variable.id])) for values in self._values)
        (rows,) = np.nonzero(weights)
        columns = np.rint(scaled[rows] / weights[rows]).astype(np.intp)
        matrix = sp.csr_array((weights[rows], (rows, columns)), shape=shape)
        if not np.allclose(matrix @ self._trial, check, rtol=1e-12, atol=0):
            raise InputError(f"dOPT cannot follow how CVXPY {cp.__version__} recovers {variable}")
        return matrix
