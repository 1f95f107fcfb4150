"""Problems from Hock and Schittkowski, Test Examples for Nonlinear Programming Codes (1981).

Each is a function of a module with sin, cos, exp, log and sqrt, and of the variables. It returns the
objective, the equalities and the inequalities, which are at least zero. So PyTorch and CasADi read the same formulas.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import inf, pi, sqrt
from typing import Any, NamedTuple

Parts = tuple[Any, list[Any], list[Any]]
Formulas = Callable[..., Parts]
Bound = float | Sequence[float]
R2 = sqrt(2)


class Problem(NamedTuple):
    formulas: Formulas
    start: list[float]
    least: float  # the published optimal value
    lower: list[float]
    upper: list[float]


PROBLEMS: dict[str, Problem] = {}


def problem(start: Sequence[float], least: float, lower: Bound = -inf, upper: Bound = inf) -> Callable[[Formulas], Any]:
    def each(bound: Bound) -> list[float]:
        return list(bound) if isinstance(bound, Sequence) else [bound] * len(start)

    def add(formulas: Formulas) -> None:
        PROBLEMS[formulas.__name__] = Problem(formulas, list(map(float, start)), least, each(lower), each(upper))

    return add


def rosenbrock(a: Any, b: Any) -> Any:
    return 100 * (b - a**2) ** 2 + (1 - a) ** 2


def equilibrium(m: Any, *x: Any) -> Parts:
    energies = -6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.1, -10.708, -26.662, -22.179
    a, b, c, d, e, f, g, h, i, j = x
    balances = [a + 2 * b + 2 * c + f + j - 2, d + 2 * e + f + g - 1, c + g + h + 2 * i + j - 1]
    return sum(v * (energy + m.log(v / sum(x))) for v, energy in zip(x, energies, strict=True)), balances, []


@problem([-2, 1], 0, [-inf, -1.5])
def hs1(m: Any, a: Any, b: Any) -> Parts:
    return rosenbrock(a, b), [], []


@problem([-2, 1], 0.0504261879, [-inf, 1.5])
def hs2(m: Any, a: Any, b: Any) -> Parts:
    return rosenbrock(a, b), [], []


@problem([10, 1], 0, [-inf, 0])
def hs3(m: Any, a: Any, b: Any) -> Parts:
    return b + 1e-5 * (b - a) ** 2, [], []


@problem([1.125, 0.125], 8 / 3, [1, 0])
def hs4(m: Any, a: Any, b: Any) -> Parts:
    return (a + 1) ** 3 / 3 + b, [], []


@problem([0, 0], -sqrt(3) / 2 - pi / 3, [-1.5, -3], [4, 3])
def hs5(m: Any, a: Any, b: Any) -> Parts:
    return m.sin(a + b) + (a - b) ** 2 - 1.5 * a + 2.5 * b + 1, [], []


@problem([-1.2, 1], 0)
def hs6(m: Any, a: Any, b: Any) -> Parts:
    return (1 - a) ** 2, [10 * (b - a**2)], []


@problem([2, 2], -sqrt(3))
def hs7(m: Any, a: Any, b: Any) -> Parts:
    return m.log(1 + a**2) - b, [(1 + a**2) ** 2 + b**2 - 4], []


@problem([2, 1], -1)
def hs8(m: Any, a: Any, b: Any) -> Parts:
    return 0 * a - 1, [a**2 + b**2 - 25, a * b - 9], []


@problem([0, 0], -0.5)
def hs9(m: Any, a: Any, b: Any) -> Parts:
    return m.sin(pi * a / 12) * m.cos(pi * b / 16), [4 * a - 3 * b], []


@problem([-10, 10], -1)
def hs10(m: Any, a: Any, b: Any) -> Parts:
    return a - b, [], [-3 * a**2 + 2 * a * b - b**2 + 1]


@problem([4.9, 0.1], -8.498464223)
def hs11(m: Any, a: Any, b: Any) -> Parts:
    return (a - 5) ** 2 + b**2 - 25, [], [b - a**2]


@problem([0, 0], -30)
def hs12(m: Any, a: Any, b: Any) -> Parts:
    return 0.5 * a**2 + b**2 - a * b - 7 * a - 7 * b, [], [25 - 4 * a**2 - b**2]


@problem([-2, -2], 1, 0)
def hs13(m: Any, a: Any, b: Any) -> Parts:
    return (a - 2) ** 2 + b**2, [], [(1 - a) ** 3 - b]


@problem([2, 2], 9 - 2.875 * sqrt(7))
def hs14(m: Any, a: Any, b: Any) -> Parts:
    return (a - 2) ** 2 + (b - 1) ** 2, [a - 2 * b + 1], [1 - 0.25 * a**2 - b**2]


@problem([-2, 1], 306.5, upper=[0.5, inf])
def hs15(m: Any, a: Any, b: Any) -> Parts:
    return rosenbrock(a, b), [], [a * b - 1, a + b**2]


@problem([-2, 1], 0.25, [-0.5, -inf], [0.5, 1])
def hs16(m: Any, a: Any, b: Any) -> Parts:
    return rosenbrock(a, b), [], [a + b**2, a**2 + b]


@problem([-2, 1], 1, [-0.5, -inf], [0.5, 1])
def hs17(m: Any, a: Any, b: Any) -> Parts:
    return rosenbrock(a, b), [], [b**2 - a, a**2 - b]


@problem([2, 2], 5, [2, 0], 50)
def hs18(m: Any, a: Any, b: Any) -> Parts:
    return 0.01 * a**2 + b**2, [], [a * b - 25, a**2 + b**2 - 25]


@problem([20.1, 5.84], -6961.81381, [13, 0], 100)
def hs19(m: Any, a: Any, b: Any) -> Parts:
    return (a - 10) ** 3 + (b - 20) ** 3, [], [(a - 5) ** 2 + (b - 5) ** 2 - 100, 82.81 - (b - 5) ** 2 - (a - 6) ** 2]


@problem([-2, 1], 81.5 - 25 * sqrt(3), [-0.5, -inf], [0.5, inf])
def hs20(m: Any, a: Any, b: Any) -> Parts:
    return rosenbrock(a, b), [], [a + b**2, a**2 + b, a**2 + b**2 - 1]


@problem([-1, -1], -99.96, [2, -50], 50)
def hs21(m: Any, a: Any, b: Any) -> Parts:
    return 0.01 * a**2 + b**2 - 100, [], [10 * a - b - 10]


@problem([2, 2], 1)
def hs22(m: Any, a: Any, b: Any) -> Parts:
    return (a - 2) ** 2 + (b - 1) ** 2, [], [2 - a - b, b - a**2]


@problem([3, 1], 2, -50, 50)
def hs23(m: Any, a: Any, b: Any) -> Parts:
    return a**2 + b**2, [], [a + b - 1, a**2 + b**2 - 1, 9 * a**2 + b**2 - 9, a**2 - b, b**2 - a]


@problem([1, 0.5], -1, 0)
def hs24(m: Any, a: Any, b: Any) -> Parts:
    return ((a - 3) ** 2 - 9) * b**3 / (27 * sqrt(3)), [], [a / sqrt(3) - b, a + sqrt(3) * b, 6 - a - sqrt(3) * b]


@problem([-2.6, 2, 2], 0)
def hs26(m: Any, a: Any, b: Any, c: Any) -> Parts:
    return (a - b) ** 2 + (b - c) ** 4, [(1 + b**2) * a + c**4 - 3], []


@problem([2, 2, 2], 0.04)
def hs27(m: Any, a: Any, b: Any, c: Any) -> Parts:
    return 0.01 * (a - 1) ** 2 + (b - a**2) ** 2, [a + c**2 + 1], []


@problem([-4, 1, 1], 0)
def hs28(m: Any, a: Any, b: Any, c: Any) -> Parts:
    return (a + b) ** 2 + (b + c) ** 2, [a + 2 * b + 3 * c - 1], []


@problem([1, 1, 1], -16 * R2)
def hs29(m: Any, a: Any, b: Any, c: Any) -> Parts:
    return -a * b * c, [], [48 - a**2 - 2 * b**2 - 4 * c**2]


@problem([1, 1, 1], 1, [1, -10, -10], 10)
def hs30(m: Any, a: Any, b: Any, c: Any) -> Parts:
    return a**2 + b**2 + c**2, [], [a**2 + b**2 - 1]


@problem([1, 1, 1], 6, [-10, 1, -10], [10, 10, 1])
def hs31(m: Any, a: Any, b: Any, c: Any) -> Parts:
    return 9 * a**2 + b**2 + 9 * c**2, [], [a * b - 1]


@problem([0.1, 0.7, 0.2], 1, 0)
def hs32(m: Any, a: Any, b: Any, c: Any) -> Parts:
    return (a + 3 * b + c) ** 2 + 4 * (a - b) ** 2, [1 - a - b - c], [6 * b + 4 * c - a**3 - 3]


@problem([0, 0, 3], R2 - 6, 0, [inf, inf, 5])
def hs33(m: Any, a: Any, b: Any, c: Any) -> Parts:
    return (a - 1) * (a - 2) * (a - 3) + c, [], [c**2 - a**2 - b**2, a**2 + b**2 + c**2 - 4]


@problem([0, 1.05, 2.9], -0.834032445, 0, [100, 100, 10])
def hs34(m: Any, a: Any, b: Any, c: Any) -> Parts:
    return -a, [], [b - m.exp(a), c - m.exp(b)]


@problem([0.5, 0.5, 0.5], 1 / 9, 0)
def hs35(m: Any, a: Any, b: Any, c: Any) -> Parts:
    return 9 - 8 * a - 6 * b - 4 * c + 2 * a**2 + 2 * b**2 + c**2 + 2 * a * b + 2 * a * c, [], [3 - a - b - 2 * c]


@problem([10, 10, 10], -3300, 0, [20, 11, 42])
def hs36(m: Any, a: Any, b: Any, c: Any) -> Parts:
    return -a * b * c, [], [72 - a - 2 * b - 2 * c]


@problem([10, 10, 10], -3456, 0, 42)
def hs37(m: Any, a: Any, b: Any, c: Any) -> Parts:
    return -a * b * c, [], [72 - a - 2 * b - 2 * c, a + 2 * b + 2 * c]


@problem([-3, -1, -3, -1], 0, -10, 10)
def hs38(m: Any, a: Any, b: Any, c: Any, d: Any) -> Parts:
    coupling = 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)
    return rosenbrock(a, b) + 90 * (d - c**2) ** 2 + (1 - c) ** 2 + coupling, [], []


@problem([2, 2, 2, 2], -1)
def hs39(m: Any, a: Any, b: Any, c: Any, d: Any) -> Parts:
    return -a, [b - a**3 - c**2, a**2 - b - d**2], []


@problem([0.8] * 4, -0.25)
def hs40(m: Any, a: Any, b: Any, c: Any, d: Any) -> Parts:
    return -a * b * c * d, [a**3 + b**2 - 1, a**2 * d - c, d**2 - b], []


@problem([2, 2, 2, 2], 52 / 27, 0, [1, 1, 1, 2])
def hs41(m: Any, a: Any, b: Any, c: Any, d: Any) -> Parts:
    return 2 - a * b * c, [a + 2 * b + 2 * c - d], []


@problem([1, 1, 1, 1], 28 - 10 * R2)
def hs42(m: Any, a: Any, b: Any, c: Any, d: Any) -> Parts:
    return (a - 1) ** 2 + (b - 2) ** 2 + (c - 3) ** 2 + (d - 4) ** 2, [a - 2, c**2 + d**2 - 2], []


@problem([0, 0, 0, 0], -44)
def hs43(m: Any, a: Any, b: Any, c: Any, d: Any) -> Parts:
    limits = [
        8 - a**2 - b**2 - c**2 - d**2 - a + b - c + d,
        10 - a**2 - 2 * b**2 - c**2 - 2 * d**2 + a + d,
        5 - 2 * a**2 - b**2 - c**2 - 2 * a + b + d,
    ]
    return a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d, [], limits


@problem([0, 0, 0, 0], -15, 0)
def hs44(m: Any, a: Any, b: Any, c: Any, d: Any) -> Parts:
    limits = [8 - a - 2 * b, 12 - 4 * a - b, 12 - 3 * a - 4 * b, 8 - 2 * c - d, 8 - c - 2 * d, 5 - c - d]
    return a - b - c - a * c + a * d + b * c - b * d, [], limits


@problem([2] * 5, 1, 0, [1, 2, 3, 4, 5])
def hs45(m: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Parts:
    return 2 - a * b * c * d * e / 120, [], []


@problem([R2 / 2, 1.75, 0.5, 2, 2], 0)
def hs46(m: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Parts:
    equalities = [a**2 * d + m.sin(d - e) - 1, b + c**4 * d**2 - 2]
    return (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6, equalities, []


@problem([2, R2, -1, 2 - R2, 0.5], 0)
def hs47(m: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Parts:
    equalities = [a + b**2 + c**3 - 3, b - c**2 + d - 1, a * e - 1]
    return (a - b) ** 2 + (b - c) ** 3 + (c - d) ** 4 + (d - e) ** 4, equalities, []


@problem([3, 5, -3, 2, -2], 0)
def hs48(m: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Parts:
    return (a - 1) ** 2 + (b - c) ** 2 + (d - e) ** 2, [a + b + c + d + e - 5, c - 2 * (d + e) + 3], []


@problem([10, 7, 2, -3, 0.8], 0)
def hs49(m: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Parts:
    return (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6, [a + b + c + 4 * d - 7, c + 5 * e - 6], []


@problem([35, -31, 11, 5, -5], 0)
def hs50(m: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Parts:
    equalities = [a + 2 * b + 3 * c - 6, b + 2 * c + 3 * d - 6, c + 2 * d + 3 * e - 6]
    return (a - b) ** 2 + (b - c) ** 2 + (c - d) ** 4 + (d - e) ** 2, equalities, []


@problem([2] * 5, 1859 / 349)
def hs52(m: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Parts:
    return (4 * a - b) ** 2 + (b + c - 2) ** 2 + (d - 1) ** 2 + (e - 1) ** 2, [a + 3 * b, c + d - 2 * e, b - e], []


@problem([1, 2, 0, 0, 0, 2], 19 / 3, 0, [1, inf, inf, 1, inf, inf])
def hs55(m: Any, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any) -> Parts:
    equalities = [a + 2 * b + 5 * e - 6, a + b + c - 3, d + e + f - 2, a + d - 1, b + e - 2, c + f - 2]
    return a + 2 * b + 4 * e + m.exp(a * d), equalities, []


@problem([1, 1, 1, 0.50973968, 0.50973968, 0.50973968, 0.98511078], -3.456)
def hs56(m: Any, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, g: Any) -> Parts:
    sides = [x - 4.2 * m.sin(angle) ** 2 for x, angle in ((a, d), (b, e), (c, f))]
    return -a * b * c, [*sides, a + 2 * b + 2 * c - 7.2 * m.sin(g) ** 2], []


@problem([2, 2, 2], 0.03256820025, -10, 10)
def hs60(m: Any, a: Any, b: Any, c: Any) -> Parts:
    return (a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 4, [a * (1 + b**2) + c**4 - 4 - 3 * R2], []


@problem([0, 0, 0], -143.6461422)
def hs61(m: Any, a: Any, b: Any, c: Any) -> Parts:
    return 4 * a**2 + 2 * b**2 + 2 * c**2 - 33 * a + 16 * b - 24 * c, [3 * a - 2 * b**2 - 7, 4 * a - c**2 - 11], []


@problem([0.7, 0.2, 0.1], -26272.51448, 0, 1)
def hs62(m: Any, a: Any, b: Any, c: Any) -> Parts:
    first = 255 * m.log((a + b + c + 0.03) / (0.09 * a + b + c + 0.03))
    second = 280 * m.log((b + c + 0.03) / (0.07 * b + c + 0.03))
    return -32.174 * (first + second + 290 * m.log((c + 0.03) / (0.13 * c + 0.03))), [a + b + c - 1], []


@problem([2, 2, 2], 961.7151721, 0)
def hs63(m: Any, a: Any, b: Any, c: Any) -> Parts:
    return 1000 - a**2 - 2 * b**2 - c**2 - a * b - a * c, [8 * a + 14 * b + 7 * c - 56, a**2 + b**2 + c**2 - 25], []


@problem([1, 1, 1], 6299.842428, 1e-5)
def hs64(m: Any, a: Any, b: Any, c: Any) -> Parts:
    return 5 * a + 50000 / a + 20 * b + 72000 / b + 10 * c + 144000 / c, [], [1 - 4 / a - 32 / b - 120 / c]


@problem([-5, 5, 0], 0.9535288567, [-4.5, -4.5, -5], [4.5, 4.5, 5])
def hs65(m: Any, a: Any, b: Any, c: Any) -> Parts:
    return (a - b) ** 2 + (a + b - 10) ** 2 / 9 + (c - 5) ** 2, [], [48 - a**2 - b**2 - c**2]


@problem([0, 1.05, 2.9], 0.5181632741, 0, [100, 100, 10])
def hs66(m: Any, a: Any, b: Any, c: Any) -> Parts:
    return 0.2 * c - 0.8 * a, [], [b - m.exp(a), c - m.exp(b)]


@problem([1, 5, 5, 1], 17.0140173, 1, 5)
def hs71(m: Any, a: Any, b: Any, c: Any, d: Any) -> Parts:
    return a * d * (a + b + c) + c, [a**2 + b**2 + c**2 + d**2 - 40], [a * b * c * d - 25]


@problem([1, 1, 1, 1], 727.67937, 0.001, [4e5, 3e5, 2e5, 1e5])
def hs72(m: Any, a: Any, b: Any, c: Any, d: Any) -> Parts:
    limits = [0.0401 - 4 / a - 2.25 / b - 1 / c - 0.25 / d, 0.010085 - 0.16 / a - 0.36 / b - 0.64 / c - 0.64 / d]
    return 1 + a + b + c + d, [], limits


@problem([1, 1, 1, 1], 29.894378, 0)
def hs73(m: Any, a: Any, b: Any, c: Any, d: Any) -> Parts:
    spread = 1.645 * m.sqrt(0.28 * a**2 + 0.19 * b**2 + 20.5 * c**2 + 0.62 * d**2)
    limits = [2.3 * a + 5.6 * b + 11.1 * c + 1.3 * d - 5, 12 * a + 11.9 * b + 41.8 * c + 52.1 * d - 21 - spread]
    return 24.55 * a + 26.75 * b + 39 * c + 40.5 * d, [a + b + c + d - 1], limits


@problem([0, 0, 0, 0], 5126.4981, [0, 0, -0.55, -0.55], [1200, 1200, 0.55, 0.55])
def hs74(m: Any, a: Any, b: Any, c: Any, d: Any) -> Parts:
    flows = [
        1000 * m.sin(-c - 0.25) + 1000 * m.sin(-d - 0.25) + 894.8 - a,
        1000 * m.sin(c - 0.25) + 1000 * m.sin(c - d - 0.25) + 894.8 - b,
        1000 * m.sin(d - 0.25) + 1000 * m.sin(d - c - 0.25) + 1294.8,
    ]
    return 3 * a + 1e-6 * a**3 + 2 * b + 2e-6 / 3 * b**3, flows, [d - c + 0.55, c - d + 0.55]


@problem([0.5] * 4, -4.681818181, 0)
def hs76(m: Any, a: Any, b: Any, c: Any, d: Any) -> Parts:
    limits = [5 - a - 2 * b - c - d, 4 - 3 * a - b - 2 * c + d, b + 4 * c - 1.5]
    return a**2 + 0.5 * b**2 + c**2 + 0.5 * d**2 - a * c + c * d - a - 3 * b + c - d, [], limits


@problem([2] * 5, 0.24150513)
def hs77(m: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Parts:
    equalities = [a**2 * d + m.sin(d - e) - 2 * R2, b + c**4 * d**2 - 8 - R2]
    return (a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6, equalities, []


@problem([-2, 1.5, 2, -1, -1], -2.91970041)
def hs78(m: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Parts:
    return a * b * c * d * e, [a**2 + b**2 + c**2 + d**2 + e**2 - 10, b * c - 5 * d * e, a**3 + b**3 + 1], []


@problem([2] * 5, 0.0787768209)
def hs79(m: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Parts:
    equalities = [a + b**2 + c**3 - 2 - 3 * R2, b - c**2 + d + 2 - 2 * R2, a * e - 2]
    return (a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 2 + (c - d) ** 4 + (d - e) ** 4, equalities, []


@problem([-2, 2, 2, -1, -1], 0.0539498478, [-2.3, -2.3, -3.2, -3.2, -3.2], [2.3, 2.3, 3.2, 3.2, 3.2])
def hs80(m: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Parts:
    equalities = [a**2 + b**2 + c**2 + d**2 + e**2 - 10, b * c - 5 * d * e, a**3 + b**3 + 1]
    return m.exp(a * b * c * d * e), equalities, []


@problem([78, 33, 27, 27, 27], -30665.53867, [78, 33, 27, 27, 27], [102, 45, 45, 45, 45])
def hs83(m: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Parts:
    u = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    v = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c**2
    w = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    limits = [u, 92 - u, v - 90, 110 - v, w - 20, 25 - w]
    return 5.3578547 * c**2 + 0.8356891 * a * e + 37.293239 * a - 40792.141, [], limits


@problem([5.54, 4.4, 12.02, 11.82, 0.702, 0.852], 135.075961, 0)
def hs93(m: Any, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any) -> Parts:
    u, v = a * d * (a + b + c), b * c * (a + 1.57 * b + d)
    limits = [0.001 * a * b * c * d * e * f - 2.07, 1 - 0.00062 * u * e**2 - 0.00058 * v * f**2]
    return 0.0204 * u + 0.0187 * v + 0.0607 * u * e**2 + 0.0437 * v * f**2, [], limits


@problem([1, 2, 0, 4, 0, 1, 1], 680.6300573)
def hs100(m: Any, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, g: Any) -> Parts:
    limits = [
        127 - 2 * a**2 - 3 * b**4 - c - 4 * d**2 - 5 * e,
        282 - 7 * a - 3 * b - 10 * c**2 - d + e,
        196 - 23 * a - b**2 - 6 * f**2 + 8 * g,
        -4 * a**2 - b**2 + 3 * a * b - 2 * c**2 - 5 * f + 11 * g,
    ]
    first = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2
    return first + 10 * e**6 + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g, [], limits


@problem([6, 3, 0.4, 0.2, 6, 6, 1, 0.5], 3.9511634396, 0.1, 10)
def hs104(m: Any, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, g: Any, h: Any) -> Parts:
    cost = 0.4 * a**0.67 * g**-0.67 + 0.4 * b**0.67 * h**-0.67 + 10 - a - b
    limits = [
        1 - 0.0588 * e * g - 0.1 * a,
        1 - 0.0588 * f * h - 0.1 * a - 0.1 * b,
        1 - 4 * c / e - 2 * c**-0.71 / e - 0.0588 * c**-1.3 * g,
        1 - 4 * d / f - 2 * d**-0.71 / f - 0.0588 * d**-1.3 * h,
    ]
    return cost, [], [*limits, cost - 1, 4.2 - cost]


@problem([5000, 5000, 5000, 200, 350, 150, 225, 425], 7049.248, [100, 1e3, 1e3] + [10] * 5, [1e4] * 3 + [1e3] * 5)
def hs106(m: Any, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, g: Any, h: Any) -> Parts:
    limits = [
        1 - 0.0025 * (d + f),
        1 - 0.0025 * (e + g - d),
        1 - 0.01 * (h - e),
        a * f - 833.33252 * d - 100 * a + 83333.333,
        b * g - 1250 * e - b * d + 1250 * d,
        c * h - 1250000 - c * e + 2500 * e,
    ]
    return a + b + c, [], limits


@problem([1] * 9, -0.8660254038, [-inf] * 8 + [0])
def hs108(m: Any, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, g: Any, h: Any, i: Any) -> Parts:
    gaps = [(c, d), (e, f), (a, b - i), (a - e, b - f), (a - g, b - h), (c - e, d - f), (c - g, d - h), (g, h - i)]
    areas = [a * d - b * c, c * i, -e * i, e * h - f * g]
    return -0.5 * sum(areas), [], [1 - i**2, *(1 - x**2 - y**2 for x, y in gaps), *areas]


@problem([9] * 10, -45.77846971, 2.001, 9.999)
def hs110(m: Any, *x: Any) -> Parts:
    return sum(m.log(v - 2) ** 2 + m.log(10 - v) ** 2 for v in x) - m.exp(0.2 * sum(map(m.log, x))), [], []


@problem([-2.3] * 10, -47.76109026, -100, 100)
def hs111(m: Any, *x: Any) -> Parts:
    return equilibrium(m, *map(m.exp, x))


@problem([0.1] * 10, -47.76109026, 1e-6)
def hs112(m: Any, *x: Any) -> Parts:
    return equilibrium(m, *x)


@problem([2, 3, 5, 5, 1, 2, 7, 3, 6, 10], 24.3062091)
def hs113(m: Any, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, g: Any, h: Any, i: Any, j: Any) -> Parts:
    limits = [
        105 - 4 * a - 5 * b + 3 * g - 9 * h,
        -10 * a + 8 * b + 17 * g - 2 * h,
        8 * a - 2 * b - 5 * i + 2 * j + 12,
        -3 * (a - 2) ** 2 - 4 * (b - 3) ** 2 - 2 * c**2 + 7 * d + 120,
        -5 * a**2 - 8 * b - (c - 6) ** 2 + 2 * d + 40,
        -0.5 * (a - 8) ** 2 - 2 * (b - 4) ** 2 - 3 * e**2 + f + 30,
        -(a**2) - 2 * (b - 2) ** 2 + 2 * a * b - 14 * e + 6 * f,
        3 * a - 6 * b - 12 * (i - 8) ** 2 + 7 * j,
    ]
    first = a**2 + b**2 + a * b - 14 * a - 16 * b + (c - 10) ** 2 + 4 * (d - 5) ** 2 + (e - 3) ** 2
    return first + 2 * (f - 1) ** 2 + 5 * g**2 + 7 * (h - 11) ** 2 + 2 * (i - 10) ** 2 + (j - 7) ** 2 + 45, [], limits
