"""Puts benchmarks/, which has the problems and the timers, on the import path."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
