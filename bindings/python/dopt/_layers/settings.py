"""What a layer keeps from call to call."""

from __future__ import annotations

import uuid
import weakref
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from dopt._call import Precision, checked_smoothing
from dopt._errors import InputError
from dopt._layers import solver_args
from dopt._layers.call import Call, Request, Solver
from dopt._layers.conic import Entries
from dopt._layers.engine import Engine
from dopt._layers.integers import Integers, Relaxations
from dopt._layers.interface import Interface
from dopt._layers.program import Program
from dopt._report import Report

_CALLS_KEPT = 32
RELAXATION = "relaxation"  # as the `point` of `select`, it asks for the problem whose integers are real numbers


class Settings:
    """A layer's options, and its engine."""

    by_key: ClassVar[weakref.WeakValueDictionary[str, Settings]] = weakref.WeakValueDictionary()
    """For PyTorch's compiler, which can pass on a string but not always an object. A copy has a key of its own."""
    integers: Integers | None = None

    def __init__(
        self,
        solver: Any,
        args: Mapping[str, Any] | None,
        *,
        polish: bool,
        verbose: bool = False,
        smoothing: Any = None,
        straight_through: bool = False,
    ) -> None:
        if not (solver is None or isinstance(solver, str) or callable(solver)):
            raise InputError(f"solver must be a solver's name or a function, not {solver!r}")
        self.solver = Solver(solver, solver_args.checked(args), polish)
        if verbose and not callable(solver):
            self.solver.args.setdefault("verbose", True)
        self.smoothing = None if smoothing is None else checked_smoothing(smoothing)
        self.straight_through = straight_through
        self.engine: Engine | None = None
        # A layer whose program follows its arguments' patterns has this function of them.
        self.build: Callable[..., tuple[Interface, Program]] | None = None
        self.forms: Any = None
        self.__setstate__({})

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.key = uuid.uuid4().hex
        Settings.by_key[self.key] = self
        self._calls: dict[Any, Call] = {}
        self._earlier: weakref.WeakSet[Engine] = weakref.WeakSet()  # which compiled functions may still run
        self._named: list[tuple[Any, str, Call]] = []

    def use(self, interface: Interface, program: Program, relaxations: Relaxations | None) -> None:
        """Makes this the layer's one program. With integer variables, the solver and its options are the search's."""
        self.engine = Engine(interface, program)
        if relaxations is not None:
            self.integers = Integers(relaxations, self.solver.name, self.solver.args)
            self.solver = self.solver._replace(name=None, args={})

    def select(self, A: Any = None, P: Any = None, point: str = "") -> Engine:
        """The engine for matrices of these forms. If they are as before it is the last, whose analysis serves."""
        engine = self.engine
        if self.integers is not None and point == RELAXATION:
            return self.integers.relaxation
        if self.build is not None:
            forms = Entries.of(A), None if P is None else Entries.of(P), point
            known = self.forms
            if known is not None and known[0] == forms:
                return known[1]  # type: ignore[no-any-return]
            before, engine = engine, Engine(*self.build(*forms))
            if before is not None:
                engine.has_warned, engine.repeats = before.has_warned, before.repeats
                self._earlier.add(before)
            self.engine, self.forms, self._calls = engine, (forms, engine), {}
        assert engine is not None
        return engine

    def call(self, engine: Engine, request: Request, precision: Precision, single: bool) -> Call:
        """The call with these options. It is made once, unless it has options for the solver of its own."""
        if request.solver_args is not None:
            return Call(engine, self.solver, request, precision, single)
        key = engine, request, precision, single
        call = self._calls.get(key)
        if call is None:
            if len(self._calls) >= _CALLS_KEPT:
                self._calls.clear()
            call = self._calls[key] = Call(engine, self.solver, request, precision, single)
        return call

    def named_call(self, engine: Engine, request: Request, precision: Precision, single: bool) -> tuple[str, Call]:
        """The call with these options, for a compiled graph that knows it only by name. It lives as long as the layer.

        No other process has the name, so a graph that was saved cannot run the wrong layer there.
        """
        key = engine, request._replace(solver_args=solver_args.checked(request.solver_args)), precision, single
        for known, name, call in self._named:
            if known == key:
                return name, call
        name, call = uuid.uuid4().hex, Call(engine, self.solver, request, precision, single)
        self._named.append((key, name, call))
        return name, call

    def reports(self) -> list[Report | None]:
        engines = [] if self.engine is None else [self.engine, *self._earlier]
        return max((engine.reports() for engine in engines), key=lambda found: found[0], default=(0, []))[1]
