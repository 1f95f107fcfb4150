"""A layer's JVPs and VJPs in diffcp's LPGD modes, where differences of solutions stand in for derivatives."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dopt._arrays import Array
from dopt._batch import Solution
from dopt._errors import InputError
from dopt._layers.call import Call
from dopt._layers.native import HEADER, PINNED, STATUS, VALUE
from dopt._layers.operations import Operation
from dopt._layers.program import BLOCKS, Program, Shape, data_of, lead_of
from dopt._lpgd import Differences, Solved, differences


def solved_shape(program: Program, inputs: Sequence[Any], states: Array) -> Shape:
    """The leading axes of a run's items."""
    return np.broadcast_shapes(states.shape[:-1], *map(lead_of, inputs, program.inputs))


def _rows(array: Any, shape: Shape, lead: Shape) -> Array:
    """The array as a block with a row for each position of `lead`."""
    rows: Array = np.broadcast_to(np.asarray(array, np.float64), lead + shape)
    return rows.reshape(math.prod(lead), math.prod(shape))


def differences_of(call: Call, inputs: Sequence[Any], states: Array) -> Differences | None:
    """The differences at a run's solutions, unless its mode has no step."""
    program, structure = call.program, call.program.structure
    assert call.lpgd is not None
    lead = solved_shape(program, inputs, states)
    states = _rows(states, states.shape[-1:], lead)
    if states[:, PINNED].any():
        raise InputError(f"mode {call.lpgd[0]!r} cannot take infinite costs; leave the mode out, or make them finite")
    x, y, s = np.split(states[:, HEADER:], [structure.n, structure.n + structure.m], axis=1)
    solved = Solved(structure, Solution(x, y, s, states[:, VALUE]), states[:, STATUS] >= 0, bool(lead))
    blocks = [
        _rows(array, shape, lead_of(array, shape) if array.size == math.prod(shape) else lead)
        for array, shape in zip(inputs, program.inputs, strict=True)
    ]
    data = data_of(program, blocks, len(states))
    return differences(solved, data, *call.lpgd, call.solver.name, call.solver.args, call.options.data_precision)


def evaluate(found: Differences, solved: Shape, operation: Operation, operands: Sequence[Any], dtype: Any) -> list[Any]:
    """The results of a JVP, or of a VJP with no seed for the optimal value."""
    shapes = operation.operand_shapes
    lead = np.broadcast_shapes(solved, *operation.leads, *map(lead_of, operands, shapes))
    items = np.broadcast_to(np.arange(math.prod(solved)).reshape(solved), lead).ravel()
    given = {k: _rows(array, shape, lead) for k, array, shape in zip(operation.given, operands, shapes, strict=True)}
    # An overflow upstream must reach the optimiser as NaN, as it does through other layers.
    spoilt = np.zeros(len(items), bool)
    for block in given.values():
        spoilt |= ~np.isfinite(block).all(axis=1)
    given = {k: np.where(spoilt[:, None], 0.0, block) for k, block in given.items()}
    compute = _jvp if operation.kind == "jvp" else _vjp
    blocks: list[Any] = compute(found, operation, given, items) if len(items) else [0.0] * len(operation.wanted)

    results = []
    for block, own, shape in zip(blocks, operation.leads, operation.result_shapes, strict=True):
        result = np.zeros((len(items), math.prod(shape))) + block
        result[spoilt & found.batch.handles[items]] = np.nan
        padded = (1,) * (len(lead) - len(own)) + own
        axes = tuple(a for a, size in enumerate(lead) if size != padded[a])
        results.append(np.asarray(result.reshape(lead + shape).sum(axes), dtype).reshape(own + shape))
    return results


def _jvp(found: Differences, operation: Operation, tangents: dict[int, Array], items: Any) -> list[Any]:
    program = operation.program
    blocks = [tangents.get(k) for k in range(len(program.inputs))]
    moved = {name: part for name, part in program.data.items() if not part.sources.isdisjoint(tangents)}
    directions = [moved[name].apply(blocks, constant=False) if name in moved else None for name in "AbcP"]
    changes = found.jvp(*directions, index=items).parts
    return [program.readout[k].apply(changes) for k in operation.wanted]


def _vjp(found: Differences, operation: Operation, seeds: dict[int, Array], items: Any) -> list[Any]:
    program, pulled = operation.program, []
    for block in range(len(BLOCKS)):
        terms = [
            program.readout[k].pull(seed, block) for k, seed in seeds.items() if block in program.readout[k].sources
        ]
        pulled.append(sum(terms[1:], terms[0]) if terms else None)
    reached = {name: part for name, part in program.data.items() if not part.sources.isdisjoint(operation.wanted)}
    gradients = dict(zip("AbcP", found.vjp(*pulled, want=reached, index=items).parts, strict=True))
    return [
        sum(part.pull(gradients[name], k) for name, part in reached.items() if name != "d" and k in part.sources)
        for k in operation.wanted
    ]
