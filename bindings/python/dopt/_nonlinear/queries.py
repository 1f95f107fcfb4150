"""What a framework is asked to compute."""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from dopt._arrays import Array

T = TypeVar("T")
Items = NDArray[np.int64]


class Query(NamedTuple):
    """Some items, each at a point and with a weight, and some directions that all of them share."""

    items: Items
    points: Array
    weights: Array
    seeds: Array


class Answer(NamedTuple):
    """For each item: f, the gradient of L in (z, y), and the product of its Hessian with each seed."""

    objectives: Any
    gradients: Any
    products: Any


Dialogue = Generator[Query, Answer, T]


class End(NamedTuple):
    """What a dialogue has returned."""

    result: Any


def resume(dialogue: Dialogue[Any], answer: Any) -> Query | End:
    """Sends an answer, or None at first, and returns what follows."""
    try:
        return dialogue.send(answer)
    except StopIteration as end:
        return End(end.value)


def serve(dialogue: Dialogue[Any], answer: Callable[[Query], Answer]) -> Any:
    """Answers the queries, and returns the result."""
    following = resume(dialogue, None)
    while isinstance(following, Query):
        following = resume(dialogue, answer(following))
    return following.result


def in_tiles(dialogue: Dialogue[Any], tile: Callable[[Query], tuple[int, int]]) -> Dialogue[Any]:
    """The same dialogue, with each query cut into ones of at most so many items and seeds."""
    reply: Any = None
    while isinstance(query := resume(dialogue, reply), Query):
        (count, size), seeds, (rows, columns) = query.points.shape, len(query.seeds), tile(query)
        if count <= rows and seeds <= columns:
            reply = yield query
            continue
        reply = Answer(np.empty(count), np.empty((count, size)), np.empty((count, seeds, size)))
        for i in range(0, count, rows):
            for k in range(0, seeds, columns):
                some, chosen = slice(i, i + rows), slice(k, k + columns)
                part = yield Query(query.items[some], query.points[some], query.weights[some], query.seeds[chosen])
                reply.objectives[some], reply.gradients[some], reply.products[some, chosen] = part
    return query.result
