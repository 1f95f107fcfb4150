"""Tells the core which outputs of a program are read and which inputs move, so that it warns only of those."""

from __future__ import annotations

import math
import weakref
from typing import Any

import numpy as np

from dopt._layers.maps import DiagonalMap, LinearMap
from dopt._layers.program import Program, Shape
from dopt._structure import Scope

_KEPT_PER_PROGRAM = 16

_known: weakref.WeakKeyDictionary[Program, dict[Any, Scope]] = weakref.WeakKeyDictionary()


def of_outputs(program: Program, outputs: tuple[int, ...]) -> Scope | None:
    """The scope of a JVP that is read through these outputs."""
    return _generic(program, program.readout.adjoint, program.outputs, outputs)


def of_inputs(program: Program, inputs: tuple[int, ...]) -> Scope | None:
    """The scope of a VJP in these inputs."""
    if isinstance(program.data, DiagonalMap) and {"b", "c"} <= set(program.data.reach(inputs)):
        return None  # b and c alone move the optimality conditions in every way
    return of_value(program, inputs)


def of_value(program: Program, inputs: tuple[int, ...]) -> Scope:
    """The scope of the optimal value's gradient in these inputs."""
    return _generic(program, program.data, program.inputs, inputs)


def _generic(program: Program, into_conic: LinearMap, shapes: tuple[Shape, ...], keys: tuple[int, ...]) -> Scope:
    known, side = _known.setdefault(program, {}), into_conic is program.data
    scope = known.get((side, keys))
    if scope is None:
        generator = np.random.default_rng(0)
        noise = {key: generator.standard_normal((1, math.prod(shapes[key]))) for key in keys}
        names = [name for name in into_conic.reach(keys) if name != "d"]
        scope = Scope(program.structure, dict(zip(names, into_conic.apply(noise, names), strict=True)))
        if len(known) >= _KEPT_PER_PROGRAM:
            known.clear()
        known[side, keys] = scope
    return scope
