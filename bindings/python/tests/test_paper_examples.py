import importlib
import sys
from pathlib import Path

import pytest

pytest.importorskip("matplotlib")


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Runs an example without its peers, and returns the cells of its tables' rows."""
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "examples" / "paper")

    def run(name, flags):
        monkeypatch.setattr(sys, "argv", [name, *flags.split(), "--peers", "--out", str(tmp_path)])
        importlib.import_module(name).main()
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        return [line[2:-2].split(" | ") for line in capsys.readouterr().out.splitlines() if line.startswith("|")]

    return run


def test_tables_agree_with_the_envelope_theorem_and_say_what_is_planted(run, monkeypatch):
    monkeypatch.setattr("cases.SOLVED_UP_TO", {"socp": 20, "sdp": 4})
    errors = {row[0]: float(row[1]) for row in run("tables", "--socp 20 30 --sdp 4 6")[-4:]}
    assert list(errors) == ["socp 20", "socp 30, planted", "sdp 4", "sdp 6, planted"]
    assert max(errors.values()) < 1e-9


def test_switched_system_agrees_with_the_envelope_theorem(run, monkeypatch):
    monkeypatch.setattr("cases.SOLVED_UP_TO", {"lyapunov": 4})
    rows = run("switched", "--sizes 3 8")[-2:]
    assert [row[:2] for row in rows] == [["lyapunov 3", "7"], ["lyapunov 8, planted", "37"]]
    assert max(float(row[2]) for row in rows) < 1e-8


def test_every_way_of_training_the_platoon_reaches_the_same_margin(run, monkeypatch):
    monkeypatch.setattr("vehicles.SOFT_EPOCHS", 5)
    monkeypatch.setattr("vehicles.HARD_EPOCHS", 15)
    rows = [row for row in run("platoon", "--vehicles 2") if row[0].startswith("dOPT")]
    assert [row[1] for row in rows] == ["20"] * 4
    assert [row[-2] != "0%" for row in rows] == [row[0].endswith("warm") for row in rows]
    (margin,) = {float(row[-1]) for row in rows}
    assert margin > 0
