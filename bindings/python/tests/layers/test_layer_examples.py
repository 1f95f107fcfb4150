import runpy
from pathlib import Path

import jax
import pytest

EXAMPLES = Path(__file__).parents[4] / "examples"


@pytest.mark.parametrize(("name", "share"), [("projection", 0.05), ("portfolio", 0.5), ("control", 0.8)])
def test_training_lowers_the_loss(name, share):
    with jax.enable_x64(False):
        before, after = runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"]()
    assert 0 <= after < share * before
