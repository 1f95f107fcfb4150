"""Backward time against size for the common-Lyapunov SDP of a switched system with two modes.

    python examples/paper/switched.py [--sizes 10 20] [--limit 600] [--instances 10]

The peers are those of tables.py.
"""

from __future__ import annotations

import _setup  # noqa: F401
import command
import contest
from matplotlib.figure import Figure
from timing import hardware, print_header, print_row


def main() -> None:
    """Print the tables and plot the times."""
    parser = contest.parser(__doc__, limit=90)
    parser.add_argument("--sizes", type=int, nargs="+", default=range(10, 71, 10), help="d (default: 10 to 70)")
    flags = parser.parse_args()
    results, names = contest.run("lyapunov", flags.sizes, flags), ["dOPT", *flags.peers]

    print(hardware())
    contest.print_forward({"lyapunov": results}, flags)
    for title, cells in ("backward time (ms)", contest.times), ("error of the margin's gradient", contest.errors):
        print_header(f"Switched system: {title}", ["problem", "variables", *names])
        for d, row in results.items():
            print_row([contest.label("lyapunov", d, flags), d * (d + 1) // 2 + 1, *cells(row)])
    print(contest.METHOD)

    figure = Figure((6.5, 4.5), layout="constrained")
    axes = figure.subplots()
    contest.plot(axes, results, names, "seconds")
    axes.set(title="The switched system's SDP", xlabel="state dimension d")
    axes.legend()
    command.save(figure, flags.out / "switched.png")


if __name__ == "__main__":
    main()
