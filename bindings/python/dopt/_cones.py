"""Reads SCS's dictionary of cones."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ._arrays import address, real
from ._errors import InputError
from ._library import CONE

# The keys, in the order of their rows.
KEYS = ("z", "l", "bl", "bu", "q", "r", "s", "cs", "ep", "ed", "p", "pnd")

# DOPT_CONE_*, by key. The dual of a power cone is the next kind.
_KINDS = {"z": 0, "l": 1, "q": 2, "r": 3, "s": 4, "cs": 6, "ep": 7, "ed": 8, "p": 9, "pnd": 11, "box": 12}
_MOST_ROWS = 2**31 - 1


class Run(NamedTuple):
    """So many equal cones in a row."""

    key: str  # "box" for bl and bu
    dim: int  # as in dopt_cone: the order of a matrix cone, or else the rows
    parameters: tuple[float, ...] = ()  # a negative exponent of p stands for the dual cone
    repeat: int = 1

    @property
    def rows(self) -> int:
        """The rows of each cone."""
        if self.key == "s":
            return self.dim * (self.dim + 1) // 2
        return self.dim**2 if self.key == "cs" else self.dim


class Cones:
    """A checked product of cones. It is never changed."""

    def __init__(self, runs: tuple[Run, ...]) -> None:
        self.runs = runs
        self.rows = sum(run.rows * run.repeat for run in runs)
        self.count = sum(run.repeat for run in runs)

    def __reduce__(self) -> tuple[Any, ...]:
        return Cones, (self.runs,)

    @functools.cached_property
    def table(self) -> np.ndarray[Any, Any]:
        """The array of dopt_cone, followed by the parameters that it points to."""
        parameters = [abs(v) if run.key == "p" else v for run in self.runs for v in run.parameters]
        words = self.count * CONE.size // 8
        table = np.empty(words + len(parameters))
        table[words:] = parameters
        pointer, packed = address(table) + 8 * words, []
        for key, dim, values, repeat in self.runs:
            kind = _KINDS[key] + (key == "p" and values[0] < 0)
            packed.append(CONE.pack(kind, len(values), dim, pointer if values else 0) * repeat)
            pointer += 8 * len(values)
        table.view(np.uint8)[: 8 * words] = np.frombuffer(b"".join(packed), np.uint8)
        return table

    def __iter__(self) -> Iterator[tuple[Run, int]]:
        """Yield every cone with its first row."""
        row = 0
        for run in self.runs:
            for _ in range(run.repeat):
                yield run, row
                row += run.rows

    def dictionary(self) -> dict[str, Any]:
        """Return SCS's dictionary, without empty entries."""
        out: dict[str, Any] = {}
        for key, dim, values, repeat in self.runs:
            if key in ("z", "l", "ep", "ed"):
                out[key] = out.get(key, 0) + (dim if key in ("z", "l") else repeat)
            elif key == "box":
                out["bl"], out["bu"] = list(values[: dim - 1]), list(values[dim - 1 :])
            elif key == "pnd":
                after = dim - len(values)
                out.setdefault(key, []).append(list(values) if after == 1 else (list(values), after))
            else:
                out.setdefault(key, []).extend([values[0] if key == "p" else dim] * repeat)
        return out


def parse(cones: Mapping[str, Any] | Cones) -> Cones:
    """Check a dictionary of cones. A training loop passes the same one at every step."""
    if isinstance(cones, Cones):
        return cones
    if type(cones) is not dict and not isinstance(cones, Mapping):
        raise InputError(f"cones is a {type(cones).__name__}, but must be a dictionary such as {{'l': 2, 'q': [3]}}")
    entries = tuple([(key, tuple(value) if type(value) is list else value) for key, value in cones.items()])
    try:
        return _remembered(entries)
    except TypeError:  # arrays and nested lists have no hash
        return _parse(entries)


def _parse(entries: tuple[tuple[str, Any], ...]) -> Cones:
    given = {key: value for key, value in entries if value is not None}
    for key in given:
        if key not in KEYS:
            hint = "; the zero cone is 'z'" if key == "f" else ""
            raise InputError(f"cones has the unknown key {key!r}; the keys are {', '.join(KEYS)}{hint}")
    runs = [Run(key, _size(given[key], key)) for key in ("z", "l") if key in given]
    runs += _box(given.get("bl", ()), given.get("bu", ()))
    for key in ("q", "r", "s", "cs"):
        if key in given:
            runs += _runs(key, _sizes(given[key], key))
    runs += [Run(key, 3, (), _size(given[key], key)) for key in ("ep", "ed") if key in given]
    if "p" in given:
        runs += _powers(_numbers(given["p"], "p"))
    if "pnd" in given:
        runs += _generalized_powers(given["pnd"])
    return Cones(tuple(run for run in runs if run.dim and run.repeat))


_remembered = functools.lru_cache(maxsize=16)(_parse)


def _numbers(value: Any, key: str) -> np.ndarray[Any, Any]:
    array = real(value, f"cones[{key!r}]")
    if array.ndim > 1:
        raise InputError(f"cones[{key!r}] has shape {array.shape}, but must be a flat list")
    return array.astype(np.float64).reshape(-1)


def _sizes(value: Any, key: str) -> np.ndarray[Any, Any]:
    sizes = _numbers(value, key)
    least = np.where(sizes == 0, 0, 2 if key == "r" else 1)
    wrong = sizes[~((sizes >= least) & (sizes <= _MOST_ROWS) & (sizes == np.floor(sizes)))]
    if wrong.size:
        raise InputError(
            f"cones[{key!r}] has the size {wrong[0]:g}, but sizes are whole numbers "
            f"from {2 if key == 'r' else 0} to {_MOST_ROWS}"
        )
    return sizes.astype(np.int64)


def _size(value: Any, key: str) -> int:
    sizes = _sizes(value, key)
    if sizes.size > 1:
        raise InputError(f"cones[{key!r}] is a list, but must be one number")
    return int(sizes.sum())


def _repeats(values: np.ndarray[Any, Any]) -> Iterator[tuple[Any, int]]:
    starts = np.flatnonzero(np.diff(values, prepend=np.nan))
    return zip(values[starts].tolist(), np.diff(starts, append=len(values)).tolist(), strict=True)


def _runs(key: str, sizes: np.ndarray[Any, Any]) -> list[Run]:
    return [Run(key, dim, (), repeat) for dim, repeat in _repeats(sizes)]


def _box(bl: Any, bu: Any) -> list[Run]:
    lower, upper = _numbers(bl, "bl"), _numbers(bu, "bu")
    if len(lower) != len(upper):
        raise InputError(f"cones['bl'] has {len(lower)} bounds and cones['bu'] has {len(upper)}, but they must match")
    wrong = np.flatnonzero(~((lower <= upper) & (lower < np.inf) & (upper > -np.inf)))
    if wrong.size:
        i = wrong[0]
        raise InputError(f"cones['bl'][{i}] is {lower[i]:g} and cones['bu'][{i}] is {upper[i]:g}: nothing lies between")
    return [Run("box", len(lower) + 1, (*lower.tolist(), *upper.tolist()))] if len(lower) else []


def _powers(exponents: np.ndarray[Any, Any]) -> list[Run]:
    wrong = exponents[~((np.abs(exponents) > 0) & (np.abs(exponents) < 1))]
    if wrong.size:
        raise InputError(
            f"cones['p'] has the exponent {wrong[0]:g}, but it must lie strictly between 0 and 1, "
            "or between -1 and 0 for the dual cone"
        )
    return [Run("p", 3, (exponent,), repeat) for exponent, repeat in _repeats(exponents)]


def _generalized_powers(entries: Any) -> list[Run]:
    if not isinstance(entries, list | tuple) and np.ndim(entries) == 0:
        raise InputError("cones['pnd'] must be a list with one list of exponents per cone")
    runs = []
    for i, entry in enumerate(entries):
        paired = isinstance(entry, list | tuple) and len(entry) == 2 and isinstance(entry[0], list | tuple | np.ndarray)
        exponents = _numbers(entry[0] if paired else entry, "pnd")
        after = _size(entry[1], "pnd") if paired else 1
        if not (np.all(exponents > 0) and abs(exponents.sum() - 1) <= 1e-6 and after):
            raise InputError(
                f"cones['pnd'][{i}] is {entry!r}, but must be positive exponents that add up to 1, "
                "or a pair of those and the positive number of rows after them"
            )
        runs.append(Run("pnd", len(exponents) + after, tuple((exponents / exponents.sum()).tolist())))
    return runs
