"""Backward time and gradient error on the paper's random SOCPs and SDPs, beside the peers.

    python examples/paper/tables.py [--socp 20 100] [--sdp 20] [--limit 600] [--instances 10]

The peers are the packages cvxpylayers, diffcp, moreau, diffqcp and ffolayer. The last also needs
cvxtorch, from github.com/cvxpy/cvxtorch, and diffqcp 0.4.4 needs Python 3.12 and lineax 0.1.0.
Any that is not installed is reported as such.
"""

from __future__ import annotations

import _setup  # noqa: F401
import command
import contest
from matplotlib.figure import Figure
from timing import hardware, print_header, print_row

# The paper's dOPT, cvxpylayers and FFOLayer: milliseconds on an Apple M2, and errors.
PAPER_TIMES = {
    "socp": {
        20: "1.6 / 1.9 / 31.3",
        100: "7.2 / 773 / 335",
        500: "184 / 83,147 / 46,808",
        700: "1,443 / failed / failed",
    },
    "sdp": {
        20: "3.4 / 69.2 / 25.6",
        50: "193 / 6,761 / 689",
        100: "6,946 / 115,013 / 15,968",
        150: "82,891 / failed / 199,709",
    },
}
PAPER_ERRORS = {
    "socp": {20: "3.7e-09 / 6.9e-04", 100: "5.8e-09 / 2.6e-04", 500: "4.1e-09 / 1.5e-03"},
    "sdp": {20: "1.1e-07 / 5.9e-03", 50: "1.2e-07 / 4.5e-03", 100: "1.0e-07 / 1.1e-02"},
}


def main() -> None:
    """Print both tables and plot them."""
    parser = contest.parser(__doc__, limit=120)
    for kind, sizes in PAPER_TIMES.items():
        parser.add_argument(f"--{kind}", type=int, nargs="*", default=list(sizes), help="sizes (default: %(default)s)")
    flags = parser.parse_args()
    results = {kind: contest.run(kind, getattr(flags, kind), flags) for kind in PAPER_TIMES}

    print(hardware())
    contest.print_forward(results, flags)
    names = ["dOPT", *flags.peers]
    for title, cells, theirs, paper in (
        ("Backward time (ms)", contest.times, "dOPT / cvxpylayers / FFOLayer, on an M2", PAPER_TIMES),
        ("Relative error of the value's gradient", contest.errors, "dOPT / cvxpylayers", PAPER_ERRORS),
    ):
        print_header(title, ["problem", *names, f"the paper's {theirs}"])
        for kind, rows in results.items():
            for size, row in rows.items():
                print_row([contest.label(kind, size, flags), *cells(row), paper[kind].get(size, "")])
    print("\nThe value's gradient in all the data goes through the VJP, and is compared with the envelope theorem.")
    print(contest.METHOD)

    figure = Figure((10, 7), layout="constrained")
    for (top, bottom), (kind, rows) in zip(figure.subplots(2, 2).T, results.items(), strict=True):
        if rows:
            contest.plot(top, rows, names, "seconds")
            contest.plot(bottom, rows, names, "error")
            top.set_title(f"Random {kind.upper()}s")
            top.legend()
            bottom.set_xlabel("n")
    command.save(figure, flags.out / "tables.png")


if __name__ == "__main__":
    main()
