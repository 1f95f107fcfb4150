"""The examples of the gallery, in a quick form: each learns what it says it does, and draws its plot."""

import re
import runpy
from pathlib import Path

import pytest

pytest.importorskip("matplotlib")
pytest.importorskip("torch")
pytestmark = pytest.mark.filterwarnings("error::dopt.DerivativeWarning")

ROOT = Path(__file__).parents[3]


@pytest.fixture
def run(tmp_path):
    def run(name, **constants):
        main, plot = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["main"], tmp_path / "plot.png"
        assert constants.keys() <= main.__globals__.keys()
        main.__globals__.update(constants)
        results = main(str(plot))
        assert plot.read_bytes().startswith(b"\x89PNG")
        return results

    return run


def test_the_filter_keeps_the_robots_safe_while_they_learn(run):
    distances = run("safety_filter", STEPS=12, ROBOTS=6)
    assert distances["after"] < 0.9 * distances["before"]
    assert distances["clearance"] >= 0


def test_an_infeasible_filter_is_trained_back(run):
    shares = run("infeasible_filter", STATES=64)
    assert shares["before"] > 0.5 and shares["after"] == 0


def test_a_tuned_short_horizon_nearly_matches_a_long_one(run):
    with pytest.importorskip("jax").enable_x64(False):
        costs = run("mpc", STEPS=6)
    assert costs["after"] < 1.02 * costs["long"] < 0.9 * costs["before"]


def test_the_portfolio_earns_more(run):
    before, after = run("portfolio", STEPS=25)
    assert 0 <= after < 0.5 * before


def test_smoothed_shortest_paths_cut_the_regret_of_least_squares_by_a_fifth(run):
    regrets = run("shortest_path", EPOCHS=3)
    assert max(regrets["smoothed layer"], regrets["SPO+"]) <= 0.8 * regrets["least squares"]


@pytest.mark.filterwarnings("ignore::dopt.ZeroGradientWarning")
def test_only_the_smoothed_gradient_finds_the_capacities(run):
    errors = run("capacities", STEPS=120)
    assert errors["smoothed"] < 0.2
    assert errors["exact"] == pytest.approx(3.6)  # the first guess has not moved


def test_the_relaxation_learns_which_features_matter(run):
    shares = run("clustering", STEPS=25, HELD_OUT=15)
    assert shares["before"] < 0.8 < 0.9 < shares["after"]


def test_the_pendulums_mass_and_costs_are_learnt(run):
    learnt = run("pendulum", STEPS=20, SWINGS=4, FIRST_GUESS=(0.8, 0.16, 0.016))
    assert list(learnt.values()) == pytest.approx([1, 0.1, 0.01], rel=0.1)


def test_the_page_shows_every_picture_beside_its_example():
    page = (ROOT / "docs" / "gallery.md").read_text()
    pictures = {path.stem for path in ROOT.glob("docs/gallery/*.png")}
    assert pictures == set(re.findall(r"\(gallery/(\w+)\.png\)", page))
    assert pictures <= set(re.findall(r"\(\.\./examples/(\w+)\.py\)", page))
