"""Tells which axes of the parameters are those of the batch.

The functions declare no shapes. So the start's leading axes show how many the batch has, and
the functions themselves rule out the readings that they cannot take.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dopt._errors import InputError
from dopt._layers.program import Shape, lead_of

T = TypeVar("T")

_MOST_READINGS = 4096
_MOST_TRIED = 64


class Reading(NamedTuple):
    """The axes of the batch, and the shape that the functions get of each parameter."""

    lead: Shape
    shapes: tuple[Shape, ...]


def read_axes(
    start: Shape, given: Sequence[Shape], before: Reading | None, attempt: Callable[[tuple[Shape, ...]], T]
) -> tuple[Reading, T]:
    """The likeliest reading for which `attempt` raises nothing, and what that returns.

    A reading is likelier if it adds fewer axes to the start's, then if it agrees with the reading
    of the last batch, and then if it takes more axes for the batch's.
    """
    ranked: dict[tuple[int, bool, int], list[Reading]] = {}
    for counts in itertools.islice(itertools.product(*(_counts(start, shape) for shape in given)), _MOST_READINGS):
        try:
            lead = np.broadcast_shapes(start, *(shape[:count] for shape, count in zip(given, counts, strict=True)))
        except ValueError:
            continue
        shapes = tuple(shape[count:] for shape, count in zip(given, counts, strict=True))
        rank = len(lead), before is None or shapes != before.shapes, -sum(counts)
        ranked.setdefault(rank, []).append(Reading(lead, shapes))

    first_error, tried = None, 0
    for rank in sorted(ranked):
        accepted = []
        for reading in ranked[rank]:
            try:
                accepted.append((reading, attempt(reading.shapes)))
            except Exception as error:  # whatever the functions raise for shapes that they cannot take
                first_error = first_error or (reading, error)
        if len(accepted) > 1:
            raise InputError(
                f"the functions take parameters of the shapes {list(accepted[0][0].shapes)} and also "
                f"{list(accepted[1][0].shapes)}, so the batch's axes cannot be told; give start all of them"
            )
        if accepted:
            return accepted[0]
        if (tried := tried + len(ranked[rank])) > _MOST_TRIED:
            break
    assert first_error is not None  # the reading without batch axes always broadcasts
    reading, cause = first_error
    if isinstance(cause, InputError) or not reading.lead:
        raise cause
    raise InputError(
        f"the functions failed on an item of the batch {reading.lead}, whose parameters have the shapes "
        f"{list(reading.shapes)}: {cause}. A parameter's leading axes must broadcast with those of start"
    ) from cause


def _counts(start: Shape, shape: Shape) -> list[int]:
    """The numbers of a parameter's leading axes that broadcast with the start's, the likelier first."""
    counts = [
        count
        for count in range(len(shape) + 1)
        if all(a == b or 1 in (a, b) for a, b in zip(reversed(start), reversed(shape[:count]), strict=False))
    ]
    return sorted(counts, key=lambda count: (count > len(start), abs(count - len(start))))


def itemised(xp: Any, arrays: Sequence[Any], shapes: Sequence[Shape], lead: Shape) -> tuple[list[Any], list[Any]]:
    """Each array with one axis for the items of `lead`, or none if they share it, and that axis for `vmap`."""
    flat, axes = [], []
    for array, shape in zip(arrays, shapes, strict=True):
        shared = math.prod(lead_of(array, shape)) == 1
        whole = array if shared else xp.broadcast_to(array, lead + shape)
        flat.append(whole.reshape(shape if shared else (math.prod(lead), *shape)))
        axes.append(None if shared else 0)
    return flat, axes
