"""This build gives what the first release gave, wherever the problem determines the answer."""

import json

import pinned
import pytest

RECORD = json.loads(pinned.RECORD.read_text())


@pytest.mark.parametrize("name", RECORD)
def test_results_are_those_of_the_first_release(name):
    arguments = pinned.problem(name)
    if arguments is None:
        pytest.skip("it needs DOPT_DATA to name the folder of public problems, and csdp for an SDP")
    found, expected = pinned.results(arguments), RECORD[name]
    gaps = {key: pinned.gap(found["arrays"][key], expected["arrays"][key]) for key in pinned.determined(expected)}
    assert {key: gap for key, gap in gaps.items() if not gap < 1e-8} == {}
    if all(expected["unique"]) and not any(expected["warnings"]):
        assert (found["unique"], found["warnings"]) == (expected["unique"], expected["warnings"])
    # A derivative that did not exist may get a truer name for its warning, but may not lose it.
    for before, now in zip(expected["warnings"], found["warnings"], strict=True):
        assert now or "no_derivative" not in before
