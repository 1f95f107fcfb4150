"""Refuses a neighbour that is missing or too old, before its use fails obscurely or gives wrong numbers."""

import importlib
import re
import sys
from typing import NamedTuple


class _Need(NamedTuple):
    title: str
    oldest: str
    python: tuple[int, int] = (3, 10)  # what that version needs
    below: str = ""


# As in pyproject.toml.
NEEDS = {
    "cvxpy": _Need("CVXPY", "1.9", (3, 11), ",<1.10"),
    "jax": _Need("JAX", "0.10", (3, 11)),
    "torch": _Need("PyTorch", "2.4"),
    "scs": _Need("SCS", "3.2.11"),
}


def require(package: str) -> None:
    """Raise an ImportError with the command that mends it, unless the package is there and new enough."""
    title, oldest, python, below = NEEDS[package]
    cause = None
    try:
        version = str(importlib.import_module(package).__version__)
    except Exception as error:  # an old version may fail in any way beside newer packages
        cause = error
        is_missing = isinstance(error, ImportError) and error.name == package
        found = "it is not installed" if is_missing else f"it cannot be imported ({error})"
    else:
        if _numbers(version) >= _numbers(oldest):
            return
        found = f"{version} is installed"
    remedy = f'run: pip install --upgrade "{package}>={oldest}{below}"'
    if sys.version_info < python:
        remedy = f"move to Python {python[0]}.{python[1]} or later, which that version needs, and {remedy}"
    raise ImportError(f"dOPT needs {title} {oldest} or later here, but {found}; {remedy}", name=package) from cause


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)[:3]))
