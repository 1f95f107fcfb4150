"""What the three commands share: their flags, progress lines and plots."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path

from matplotlib.figure import Figure


def parser(description: str | None, peers: Iterable[str], limit: float) -> argparse.ArgumentParser:
    """Return a parser with the common flags."""
    flags = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    names = list(peers)
    flags.add_argument("--peers", nargs="*", choices=names, default=names, help="default: all; give no name for none")
    flags.add_argument("--limit", type=float, default=limit, help="seconds for a run (default: %(default)s)")
    flags.add_argument("--out", type=Path, default=Path("build/paper"), help="for plots (default: %(default)s)")
    return flags


def progress(text: str) -> None:
    """Report on stderr, so that stdout is Markdown alone."""
    print(text, file=sys.stderr, flush=True)


def save(figure: Figure, path: Path) -> None:
    """Write a plot."""
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)
    progress(f"wrote {path}")
