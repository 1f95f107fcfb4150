"""The bound on threads, from the environment and from `set_threads`."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import dopt
from dopt import _forward
from dopt._pattern import Pattern
from dopt._solvers import _clarabel
from dopt._structure import Data, Structure
from dopt._threads import threads


@pytest.fixture(autouse=True)
def default_afterwards():
    yield
    dopt.set_threads(None)


def printed(script, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
    environment |= {"PYTHONPATH": str(Path(dopt.__file__).parents[1]), "GOMAXPROCS": "4"} | variables
    command = [sys.executable, "-c", f"import os, dopt\nfrom dopt._threads import threads\n{script}"]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout.split()


def test_the_environment_sets_the_default_and_the_function_outranks_it():
    script = "print(threads())\nfor count in 3, 99, None:\n dopt.set_threads(count)\n print(threads())"
    assert printed(script, OMP_NUM_THREADS="1") == ["1", "3", "4", "1"]


@pytest.mark.skipif(sys.platform != "linux", reason="only there can a forked child use the library")
def test_a_choice_from_before_loading_holds_and_reaches_a_forked_child():
    script = "dopt.set_threads(2)\nprint(threads(), flush=True)\nif os.fork() == 0: print(threads())\nelse: os.wait()"
    assert printed(script) == ["2", "2"]


def test_outside_solvers_keep_to_the_bound(monkeypatch):
    seen, run = set(), _clarabel._run

    def watched(problem, settings):
        seen.add((threading.get_ident(), settings["max_threads"]))
        return run(problem, settings)

    monkeypatch.setattr(_clarabel, "_run", watched)
    dopt.set_threads(1)
    data = Data(-np.ones(1), -np.arange(1.0, 9)[:, None], np.ones(1))
    _forward.solve(Structure(Pattern((1, 1)), {"l": 1}), data, solver="clarabel")
    assert seen == {(threading.get_ident(), 1)}


@pytest.mark.parametrize("count", [-1, 1.5, "2"])
def test_a_bad_count_is_refused_and_changes_nothing(count):
    dopt.set_threads(1)
    with pytest.raises(dopt.InputError, match="count is .* must be a positive integer"):
        dopt.set_threads(count)
    assert threads() == 1
