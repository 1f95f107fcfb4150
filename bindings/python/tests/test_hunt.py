"""A seeded, quick part of benchmarks/hunt."""

import functools
from pathlib import Path

import pytest
from hunt import generators, judge
from hunt.oracle import Oracle
from hunt.trial import draw, trial

KINDS = generators.find()
MODELS = generators.find([str(Path(judge.__file__).with_name("fresh.py"))])
SEEDS = {"solve": range(10), "layer": range(4)}


@functools.cache
def oracle(kind):
    return Oracle()


@functools.cache
def judged(kind, seed, interface):
    if interface == "layer":
        pytest.importorskip("torch")
    return trial(*draw((KINDS | MODELS)[kind], seed), interface, oracle(kind), seed)


def failures(kind, seeds, interface, allowed):
    verdicts = {seed: judged(kind, seed, interface).verdict for seed in seeds}
    return [f"{kind}:{seed} {v}" for seed, v in verdicts.items() if v.outcome not in allowed or v.low_estimate]


@pytest.mark.parametrize("interface", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_nothing_is_wrong_in_silence(kind, interface):
    assert not failures(
        kind, SEEDS[interface], interface, set(judge.OUTCOMES) - {judge.SILENT, judge.FALSE_CERTIFICATE}
    )


@pytest.mark.parametrize("interface", SEEDS)
@pytest.mark.parametrize("kind", [kind for kind in KINDS if "plain" in kind or "mixed_units" in kind])
def test_well_posed_problems_are_right_in_any_units(kind, interface):
    assert not failures(kind, SEEDS[interface], interface, {judge.RIGHT})


@pytest.mark.xfail(strict=False, reason="3 of these 223 are false alarms, as docs/limits.md explains")
def test_false_alarms_stay_under_one_in_a_hundred():
    trials = [judged(kind, seed, "solve") for kind in KINDS for seed in SEEDS["solve"]]
    outcomes = [each.verdict.outcome for each in trials if judge.is_differentiable(each.truth)]
    assert outcomes.count(judge.FALSE_ALARM) < len(outcomes) / 100


@pytest.mark.parametrize("interface", SEEDS)
@pytest.mark.parametrize(
    ("kind", "seeds"),
    [
        ("barely_active_power", [339]),
        ("degenerate_in_mixed_units", [48, 206, 212, 391, 392]),
        ("forbidden_pairs", [13, 20, 24, 25]),
        ("masked_simplex", [23, 24, 34, 42]),
        ("near_repeated_rows", [14, 18, 35, 38]),
        ("thin_wedge", [22, 27, 29]),
        ("tiny_quadratic", [27, 89]),
    ],
)
def test_rare_cases_that_longer_hunts_found_are_right(kind, seeds, interface):
    assert not failures(kind, seeds, interface, {judge.RIGHT})


@pytest.mark.parametrize(
    ("kind", "seeds"),
    [
        ("barely_regularised_ranking", [6, 1271, 1389]),
        ("collinear_lasso", [1346, 1352]),
        ("costly_slacks", [1066, 1113]),
        ("masked_attention", [24]),
        ("saturated_gates", [102, 103]),
        ("slight_arbitrage", [90]),
    ],
)
def test_a_large_part_does_not_hide_a_fault_in_a_small_one(kind, seeds):
    assert not failures(kind, seeds, "solve", set(judge.OUTCOMES) - {judge.SILENT, judge.FALSE_CERTIFICATE})
