"""The kinds of trouble. Each public function that a module of this folder defines is one kind, under its own name.

To add kinds, put a module here, or anywhere and name it with `--module FILE`:

    import numpy as np
    from hunt.case import Case

    def nearest_in_orthant(rng):
        return Case(-np.eye(3), np.zeros(3), rng.normal(size=3), {"l": 3}, P=np.eye(3))

`Case` has the rules, and `hunt.planting` has parts to build with. Take all randomness from `rng`. A problem without a
solution must miss one by more than the rounding of its data. The oracles take milliseconds up to about 20 rows and
variables together.
"""

from __future__ import annotations

import importlib
import inspect
import pkgutil
import runpy
from collections.abc import Callable

import numpy as np

from hunt.case import Case

Generator = Callable[[np.random.Generator], Case]


def find(modules: list[str] | None = None) -> dict[str, Generator]:
    """Return the kinds in some modules of this folder or some files, by default in the whole folder."""
    kinds: dict[str, Generator] = {}
    for module in modules or [info.name for info in pkgutil.iter_modules(__path__)]:
        names = (
            runpy.run_path(module) if module.endswith(".py") else vars(importlib.import_module(f"{__name__}.{module}"))
        )
        for name, item in names.items():
            if inspect.isfunction(item) and item.__module__ == names["__name__"] and not name.startswith("_"):
                if kinds.setdefault(name, item) is not item:
                    raise ValueError(f"two kinds are called {name}; rename the one in {module}")
    return kinds
