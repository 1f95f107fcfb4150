"""What counts as ordinary input, and what is said about bad input."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from planted import assert_close, dense, plant

import dopt

pytestmark = pytest.mark.filterwarnings("error::dopt.DerivativeWarning", "ignore::scipy.sparse.SparseEfficiencyWarning")

PROBLEM = plant(density=0.7)
M, N = PROBLEM.A.shape
SEED = PROBLEM.seed()
GRADIENT = PROBLEM.vjp(*SEED)


def strided(array):
    return np.repeat(array[::-1], 2, axis=-1)[::-1][..., ::2]


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def misaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        strided,
        read_only,
        misaligned,
        lambda a: a.astype(">f8"),
        lambda a: a.astype(object),
    ],
)
def test_any_dense_form(convert):
    reduction = PROBLEM.reduce(**{name: convert(getattr(PROBLEM, name)) for name in "AbcxysP"})
    assert_close(reduction.vjp(*map(convert, SEED)), GRADIENT)
    assert_close(reduction.jvp(*map(convert, PROBLEM.direction())), PROBLEM.jvp(*PROBLEM.direction()))


def test_column_vectors_get_column_gradients():
    gradient = PROBLEM.reduce(**{name: getattr(PROBLEM, name)[:, None] for name in "bcxy"}).vjp(*SEED)
    assert_close([gradient.b, gradient.c], [GRADIENT[1][:, None], GRADIENT[2][:, None]])


def test_integers_get_float64_gradients():
    A = sp.csr_array(np.array([[1, 1]]))
    gradient = dopt.reduce(A, np.array([2]), [0, 0], {"z": 1}, [1, 1], [-1], P=np.eye(2, dtype=int)).vjp([1, 0])
    assert [part.dtype for part in gradient] == [np.float64] * 4
    assert gradient.b == pytest.approx([0.5])


@pytest.mark.parametrize("family", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["csc", "csr", "coo", "lil", "dok", "bsr"])
def test_sparse_gradient_has_the_class_and_pattern_of_its_input(layout, family):
    kind = getattr(sp, f"{layout}_{family}")
    A = kind(PROBLEM.A)
    gradient = PROBLEM.reduce(A=A, P=kind(PROBLEM.P)).vjp(*SEED)
    stored = np.zeros(A.shape)
    stored[A.tocoo().row, A.tocoo().col] = 1
    assert type(gradient.A) is type(gradient.P) is kind
    assert_close(gradient, [GRADIENT[0] * stored, *GRADIENT[1:]])
    assert_close([gradient.A @ PROBLEM.x], [GRADIENT[0] * stored @ PROBLEM.x])


def test_diagonal_format_keeps_its_stored_zeros():
    P = sp.dia_array(([[1.0, 0.0]], [0]), shape=(2, 2))
    gradient = dopt.solve([[1, 1], [0, 1]], [3, 2], [0, 0], {"z": 2}, P=P).value_gradient().P
    assert gradient.format == "dia"
    assert gradient.diagonal() == pytest.approx([0.5, 2])


def shuffled(layout, copies):
    """Return A with its entries in random order, each split into so many repeats."""
    entries = sp.coo_array(PROBLEM.A)
    order = np.random.default_rng(0).permutation(copies * entries.nnz) % entries.nnz
    values, rows, columns = entries.data[order] / copies, entries.row[order], entries.col[order]
    if layout == "coo":
        return sp.coo_array((values, (rows, columns)), shape=(M, N))
    major, minor, count = (columns, rows, N) if layout == "csc" else (rows, columns, M)
    by_major = np.argsort(major, kind="stable")
    indptr = np.searchsorted(major[by_major], np.arange(count + 1))
    return getattr(sp, f"{layout}_array")((values[by_major], minor[by_major].astype(np.int64), indptr), shape=(M, N))


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("layout", ["csc", "csr", "coo"])
@pytest.mark.parametrize("how", ["reduce", "solve"])
def test_unsorted_and_repeated_entries(how, layout, copies):
    A = shuffled(layout, copies)
    before = copy.deepcopy(A)
    gradient = getattr(PROBLEM, how)(A=A).vjp(*SEED).A
    assert gradient.format == layout
    assert_close([gradient], [GRADIENT[0] * (PROBLEM.A != 0)])
    assert pickle.dumps(A) == pickle.dumps(before)
    if copies == 1:  # so that A.data -= rate * gradient.data is right
        assert_close([gradient.data], [GRADIENT[0][A.tocoo().row, A.tocoo().col]])


@pytest.mark.parametrize("how", ["reduce", "solve"])
@pytest.mark.parametrize("triangle", [sp.triu, sp.tril])
def test_one_sided_sparse_P_is_a_triangle(triangle, how):
    gradient = getattr(PROBLEM, how)(P=triangle(PROBLEM.P, format="csr")).vjp(*SEED)
    assert_close([gradient.P], [triangle(GRADIENT[3] * (2 - np.eye(N)))])


@pytest.mark.parametrize("how", ["reduce", "solve"])
@pytest.mark.parametrize("kind", [np.array, sp.csc_array])
def test_any_other_P_counts_by_its_symmetric_part(kind, how):
    skew = np.tri(N) - np.tri(N).T
    assert_close(getattr(PROBLEM, how)(P=kind(PROBLEM.P + skew)).vjp(*SEED), GRADIENT)


@pytest.mark.parametrize("convert", [np.array, np.asfortranarray, strided, sp.csc_array, sp.csr_array, memoryview])
def test_later_changes_to_inputs_and_results_do_not_reach_the_reduction(convert):
    problem = plant({"z": 20, "l": 200})  # large enough for copies to be lent
    inputs = {name: getattr(problem, name).copy() for name in "bcxysP"} | {"A": convert(problem.A.copy())}
    reduction = problem.reduce(**inputs)
    first = reduction.vjp(*problem.seed())
    for value in [*inputs.values(), *first, reduction.x, reduction.y]:
        for array in (value.data, value.indices, value.indptr) if sp.issparse(value) else (np.asarray(value),):
            array[...] = 0
    assert_close(reduction.vjp(*problem.seed()), problem.vjp(*problem.seed()))


def test_cones_may_be_arrays_tuples_and_empty_entries():
    cones = {"s": np.array([3, 0, 4]), "q": (4, 3, 5), "l": np.int32(6), "z": 2.0, "ep": 0, "p": [], "bl": None}
    assert_close(PROBLEM.reduce(cones=cones).vjp(*SEED), GRADIENT)


def with_entry(array, value):
    array = np.array(array)
    array.flat[1] = value
    return array


def corrupted(layout, field, value):
    matrix = sp.csc_array(PROBLEM.A).asformat(layout)
    getattr(matrix, field)[1] = value
    return matrix


BAD_DATA = [
    ("A", PROBLEM.A[0], "A has shape"),
    ("A", None, "A is None"),
    ("A", "text", "A has dtype"),
    ("A", [[1, 2], [3]], "A is not an array"),
    ("A", PROBLEM.A + 0j, "A has dtype complex128"),
    ("A", sp.csr_array(PROBLEM.A + 0j), "A has dtype complex128"),
    ("A", PROBLEM.A[:, 1:], r"P has shape .*must have shape"),
    ("A", with_entry(PROBLEM.A, np.nan), r"\bA\b.*(?i:nan)"),
    ("A", corrupted("csc", "data", np.inf), r"\bA\b.*(?i:inf)"),
    *[("A", corrupted(layout, "indices", i), "A has indices") for layout in ("csc", "csr") for i in (-1, 10**6)],
    *[("A", corrupted(layout, "indptr", 10**6), "A.indptr") for layout in ("csc", "csr")],
    ("A", corrupted("coo", "row", M), "A has indices"),
    ("b", PROBLEM.b[1:], rf"b has shape \({M - 1},\).*\({M},\)"),
    ("b", with_entry(PROBLEM.b, np.nan), r"\bb\b.*(?i:nan)"),
    ("b", with_entry(PROBLEM.b, np.inf), r"\bb\b.*(?i:inf).*nonnegative"),
    ("c", np.ones((2, N)), "c has shape"),
    ("c", with_entry(PROBLEM.c, -np.inf), r"\bc\b.*(?i:inf)"),
    ("P", np.eye(N + 1), "P has shape"),
    ("P", with_entry(PROBLEM.P, np.nan), r"\bP\b.*(?i:nan)"),
    ("cones", [3], "cones is a list"),
    ("cones", {"l": M - 1}, f"cones add up to {M - 1} rows.* {M}"),
    ("cones", {"l": M, "soc": [3]}, "unknown key 'soc'"),
    ("cones", {"l": M + 1, "z": -1}, r"cones\['z'\] has the size -1"),
    ("cones", {"q": [M - 0.5, 0.5]}, r"cones\['q'\]"),
    ("cones", {"l": [1, M - 1]}, r"cones\['l'\] is a list"),
    ("cones", {"l": M - 1, "r": [1]}, r"cones\['r'\]"),
    ("cones", {"s": [10**9]}, "cones add up"),
    ("cones", {"ep": 10**30}, r"cones\['ep'\]"),
    ("cones", {"l": M - 3, "p": [1.5]}, r"cones\['p'\] has the exponent 1.5"),
    ("cones", {"l": M - 3, "pnd": [[0.5, 0.6]]}, r"cones\['pnd'\]\[0\]"),
    ("cones", {"l": M - 2, "bl": [0]}, r"cones\['bu'\]"),
    ("cones", {"l": M - 2, "bl": [1], "bu": [0]}, r"cones\['bl'\]\[0\]"),
    ("method", "fastest", "method is 'fastest'"),
]


@pytest.mark.parametrize("how", ["reduce", "solve"])
@pytest.mark.parametrize(
    ("name", "value", "message"), BAD_DATA, ids=[f"{name}-{i}" for i, (name, *_) in enumerate(BAD_DATA)]
)
def test_bad_data_are_named(how, name, value, message):
    with pytest.raises(dopt.InputError, match=message):
        getattr(PROBLEM, how)(**{name: value})


@pytest.mark.parametrize("name", "xys")
def test_bad_point_is_named(name):
    good = getattr(PROBLEM, name)
    for bad in (good[1:], with_entry(good, np.nan)):
        with pytest.raises(dopt.InputError, match=rf"\b{name}\b"):
            PROBLEM.reduce(**{name: bad})


@pytest.mark.parametrize("name", ["dA", "db", "dc", "dP", "dx", "dy", "ds"])
def test_bad_direction_or_seed_is_named(name):
    good = dict(zip(["dA", "db", "dc", "dP", "dx", "dy", "ds"], PROBLEM.direction() + SEED, strict=True))[name]
    reduction = PROBLEM.reduce()
    derivative = reduction.vjp if name[1] in "xys" else reduction.jvp
    for bad in (good[1:], with_entry(dense(good), np.nan)):
        with pytest.raises(dopt.InputError, match=rf"\b{name}\b"):
            derivative(**{name: bad})


def test_leading_axes_must_agree():
    with pytest.raises(dopt.InputError, match="dx has 2 items.*dy has 3"):
        PROBLEM.reduce().vjp(np.ones((2, N)), np.ones((3, M)))


@pytest.mark.parametrize("wrt", [["q"], "Ax", 3, ["Ab"]])
def test_unknown_part_is_refused(wrt):
    with pytest.raises(dopt.InputError, match="wrt has"):
        PROBLEM.reduce().vjp(*SEED, wrt=wrt)
