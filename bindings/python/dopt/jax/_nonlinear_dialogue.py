"""Answers the host's queries about the user's functions, eagerly or inside a compiled loop.

A callback that ran JAX itself could wait for ever for XLA's threads. So the compiled code has a loop, which
evaluates a tile of fixed shape and asks the host for the next. The host chooses the items, the points and the
seeds, so the patterns and the number of unsolved items can change without another compilation.
"""

from __future__ import annotations

import functools
import hashlib
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from dopt._layers.program import Shape
from dopt._nonlinear.axes import itemised
from dopt._nonlinear.queries import Answer, Dialogue, Query, in_tiles, resume, serve

Host = Callable[..., Dialogue[Sequence[Any]]]

# A tile has at most so many items and seeds, and fewer items if its products would have more entries than the last.
_ITEMS, _SEEDS, _ENTRIES = 32, 6, 1 << 17
_COMPILED_KEPT = 32

_compiled: dict[bytes, Any] = {}
# The dialogues of the loops that are running, each with its last query or its results.
_running: dict[int, tuple[Dialogue[Sequence[Any]], Any]] = {}
_tickets = itertools.count()


class Functions:
    """f and (h, G) of one item, as a function of z and some arrays, among them all that the user's closures hold."""

    def __init__(self, jaxpr: Any, shapes: Sequence[Shape], n: int, size: int, dtype: Any) -> None:
        self.jaxpr, self.shapes, self.n, self.size, self.dtype = jaxpr, shapes, n, size, dtype

    def gradient(self, point: Any, weight: Any, *arrays: Any) -> tuple[Any, Any]:
        """The Lagrangian's gradient in (z, y), and f."""
        own = len(self.jaxpr.invars) - 1
        (f, c), pull_back = jax.vjp(
            lambda z: tuple(jax.core.eval_jaxpr(self.jaxpr, arrays[own:], z, *arrays[:own])), point[: self.n]
        )
        return jnp.concatenate([pull_back((weight, -point[self.n :]))[0], -c]), f


class Server:
    """The tiles of one batch."""

    def __init__(self, functions: Functions, arrays: Sequence[Any], lead: Shape) -> None:
        self.functions, size = functions, functions.size
        self.arrays, self.axes = itemised(jnp, arrays, functions.shapes, lead)
        self.seeds = min(_SEEDS, functions.n + 1)
        self.items = max(1, min(math.prod(lead), _ITEMS, _ENTRIES // (self.seeds * size)))
        self.is_empty = 0 in lead

    def _blank(self) -> Query:
        dtype, size = self.functions.dtype, self.functions.size
        shapes = (self.items, size), (self.items,), (self.seeds, size)
        return Query(np.zeros(self.items, np.int32), *(np.zeros(shape, dtype) for shape in shapes))

    def _padded(self, query: Query) -> Query:
        tile = self._blank()
        with np.errstate(over="ignore"):  # the solver steps back from what the type cannot hold
            for whole, part in zip(tile, query, strict=True):
                whole[: len(part)], whole[len(part) :] = part, part[0]
        return tile

    def _evaluate(self, tile: Query, *arrays: Any) -> Answer:
        def item(point: Any, weight: Any, *own: Any) -> Answer:
            gradient, product, f = jax.linearize(
                lambda p: self.functions.gradient(p, weight, *own), point, has_aux=True
            )
            return Answer(f, gradient, jax.vmap(product)(tile.seeds))

        chosen = [array if axis is None else array[tile.items] for array, axis in zip(arrays, self.axes, strict=True)]
        return jax.vmap(item, (0, 0, *self.axes))(tile.points, tile.weights, *chosen)

    def _tiled(self, host: Host, operands: Sequence[Any]) -> Dialogue[Sequence[Any]]:
        return in_tiles(host(*operands), lambda _: (self.items, self.seeds))

    @functools.cached_property
    def _executable(self) -> Any:
        """The functions are traced anew in every call, since their closures may change. The code seldom does."""
        lowered = jax.jit(self._evaluate, keep_unused=True).lower(self._blank(), *self.arrays)
        places = [getattr(array, "sharding", None) for array in self.arrays]
        key = hashlib.sha256(f"{lowered.as_text()}{places}".encode()).digest()
        executable = _compiled.get(key)
        if executable is None:
            if len(_compiled) >= _COMPILED_KEPT:
                _compiled.clear()
            executable = _compiled[key] = lowered.compile()
        return executable

    def eagerly(self, host: Host, operands: Sequence[Any], types: Sequence[Any]) -> list[Any]:
        """The results of the dialogue `host(*operands)`. Without XLA in between, errors keep their types."""

        def answer(query: Query) -> Answer:
            return _trimmed(query, self._executable(self._padded(query), *self.arrays))

        results = serve(self._tiled(host, list(map(np.asarray, operands))), answer)
        return [jnp.asarray(np.asarray(result, kind.dtype)) for result, kind in zip(results, types, strict=True)]

    def in_a_loop(self, host: Host, operands: Sequence[Any], types: Sequence[Any]) -> list[Any]:
        """As `eagerly`, for traced arrays."""
        if self.is_empty:
            return [jnp.zeros(kind.shape, kind.dtype) for kind in types]
        blank = self._blank()

        def exchange(answer: Answer, ticket: Any, *given: Any) -> list[Any]:
            """Begins or continues a dialogue. Returns its ticket, whether it goes on, and the next tile."""
            if ticket < 0:
                number, dialogue = next(_tickets) % 2**31, self._tiled(host, [np.array(array) for array in given])
                reply: Any = None
            else:
                number, (dialogue, query) = int(ticket), _running.pop(int(ticket))
                reply = _trimmed(query, answer)
            following = resume(dialogue, reply)
            _running[number] = dialogue, following
            return [number, 1, *self._padded(following)] if isinstance(following, Query) else [number, 0, *blank]

        def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
            ticket, _, answer = state
            ticket, goes_on, *tile = _call_back(
                lambda *arrays: exchange(Answer(*arrays[:3]), *arrays[3:]),
                [np.int32(0), np.int32(0), *blank],
                [*answer, ticket, *operands],
            )
            answer = jax.lax.cond(goes_on == 1, lambda: self._evaluate(Query(*tile), *self.arrays), lambda: answer)
            return ticket, goes_on, answer

        shapes = jax.eval_shape(self._evaluate, blank, *self.arrays)
        first = np.int32(-1), np.int32(1), Answer._make(jnp.zeros(kind.shape, kind.dtype) for kind in shapes)
        ticket, _, _ = jax.lax.while_loop(lambda state: state[1] == 1, step, first)
        return _call_back(lambda ticket: _running.pop(int(ticket))[1].result, types, [ticket])


def _trimmed(query: Query, tile: Answer) -> Answer:
    count, (objectives, gradients, products) = len(query.items), map(np.asarray, tile)
    parts = objectives[:count], gradients[:count], products[:count, : len(query.seeds)]
    return Answer._make(np.array(part, np.float64, order="C") for part in parts)


def _call_back(function: Callable[..., Sequence[Any]], types: Sequence[Any], arrays: Sequence[Any]) -> list[Any]:
    """Calls the host. Everything goes as 32-bit words, since the callback's thread may not be in 64-bit mode."""
    given = [(array.shape, array.dtype) for array in arrays]

    def on_the_host(*words: Any) -> Any:
        own = (
            np.asarray(part).reshape(-1).view(dtype).reshape(shape)
            for part, (shape, dtype) in zip(words, given, strict=True)
        )
        pairs = zip(function(*own), types, strict=True)
        return np.concatenate([np.asarray(result, kind.dtype).ravel().view(np.uint32) for result, kind in pairs])

    widths = [np.dtype(kind.dtype).itemsize // 4 for kind in types]
    ends = np.cumsum([width * math.prod(kind.shape) for width, kind in zip(widths, types, strict=True)])
    words = (jax.lax.bitcast_convert_type(array, np.uint32) for array in arrays)
    packed = jax.pure_callback(on_the_host, jax.ShapeDtypeStruct((int(ends[-1]),), np.uint32), *words)
    return [
        jax.lax.bitcast_convert_type(part.reshape(kind.shape + (2,) * (width - 1)), kind.dtype)
        for part, width, kind in zip(jnp.split(packed, ends[:-1]), widths, types, strict=True)
    ]
