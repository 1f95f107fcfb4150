"""dopt.save and dopt.load, and the dopt command, which reads the same files in Go."""

import io
import os
import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import dopt

ROOT = Path(__file__).parents[3]
FIXTURES = sorted(path.parent for path in ROOT.glob("tests/fixtures/*/problem.npz"))
each_fixture = pytest.mark.parametrize("folder", FIXTURES, ids=lambda folder: folder.name)

# The projection of (3, 4) onto the unit disc. Its x grows along (0.6, 0.8) with b[0].
DISC = {"A": [[0, 0], [-1, 0], [0, -1]], "b": [1, 0, 0], "c": [-3, -4], "P": np.eye(2), "x": [0.6, 0.8]}
SPARSE = {"A": None, "A_data": [-1, -1], "A_indices": [1, 2], "A_indptr": [0, 1, 2]}


@pytest.fixture(scope="module")
def program():
    if not shutil.which("go"):
        pytest.skip("building the dopt command needs Go")
    subprocess.run(["make", "build/c/dopt"], cwd=ROOT, check=True)
    return ROOT / "build/c/dopt"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*command, status=0):
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == status, result.stderr
    return result.stderr


def read(path, shapes=None):
    """Return a file's arrays by NumPy alone, with CSC arrays joined into the matrices of these shapes."""
    with np.load(path) as file:
        arrays = dict(file)
    for name, shape in (shapes or {}).items():
        if f"{name}_data" in arrays:
            parts = tuple(arrays.pop(f"{name}_{part}") for part in ("data", "indices", "indptr"))
            arrays[name] = sp.csc_array(parts, shape=shape)
    return arrays


def write_disc(**changes):
    arrays = DISC | {"cone_q": [3]} | changes
    np.savez("problem.npz", **{key: value for key, value in arrays.items() if value is not None})


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else matrix


def assert_same(got, want):
    assert got.keys() == want.keys()
    for key in want:
        assert got[key].shape == want[key].shape, key
        assert_allclose(dense(got[key]), dense(want[key]), rtol=1e-9, atol=1e-9, err_msg=key)


def derivatives(problem, folder):
    """Return Python's JVP and VJP along a fixture's direction and seed, under the keys of the files."""
    m, n = problem["A"].shape
    red = dopt.reduce(**problem)
    change = red.jvp(**read(folder / "direction.npz", {"dA": (m, n), "dP": (n, n)}))
    gradient = red.vjp(**read(folder / "seed.npz"))
    return {
        prefix + key: value
        for prefix, result in (("d", change), ("g", gradient))
        for key, value in result._asdict().items()
        if value is not None
    }


def results(folder, m, n):
    return read(Path(folder, "jvp.npz")) | read(Path(folder, "vjp.npz"), {"gA": (m, n), "gP": (n, n)})


@each_fixture
@pytest.mark.filterwarnings("error")
def test_python_reproduces_the_fixtures(folder):
    problem = dopt.load(folder / "problem.npz")
    assert_same(derivatives(problem, folder), results(folder, *problem["A"].shape))


@each_fixture
def test_saving_what_was_loaded_gives_the_same_arrays(folder):
    dopt.save("copy", **dopt.load(folder / "problem.npz"))
    assert_same(read("copy"), read(folder / "problem.npz"))


def test_version_1_keeps_its_meaning():
    problem = dopt.load(ROOT / "internal/problemfile/testdata/version1.npz")
    cones = {"z": 1, "l": 2, "bl": [-1, -np.inf], "bu": [1, 2], "q": [2], "r": [3], "s": [2], "cs": [2]}
    cones |= {"ep": 1, "ed": 1, "p": [0.25, -0.75], "pnd": [[0.5, 0.5], ([0.25, 0.25, 0.5], 2)]}
    assert problem["cones"] == cones
    A = problem["A"]
    assert (A.shape, A.nnz, A[37, 0], A[5, 1]) == ((38, 2), 3, 1, 3)
    assert_array_equal(problem["P"], [[4, 1], [2, 3]])
    assert [problem[key][-1] for key in "bcxys"] == [37, -2, 0.25, -37, 74]


def respelled(array, rng):
    """Return an array in another type, byte order, shape and order."""
    types = ["i4", "i8", "u2", "f8"] if array.dtype.kind == "i" else ["f4", "f8"]
    array = array.astype(rng.choice(["<", ">"]) + rng.choice(types))
    if array.ndim < 2:
        shapes = [(-1,), (-1, 1), (1, -1)] + [()] * (array.size == 1)
        array = array.reshape(shapes[rng.integers(len(shapes))])
    return np.array(array, order=rng.choice(["C", "F"]))


@each_fixture
@pytest.mark.parametrize("seed", range(4))
def test_go_and_python_read_any_spelling_alike(program, folder, seed):
    rng = np.random.default_rng(seed)
    arrays = {key: respelled(value, rng) for key, value in read(folder / "problem.npz").items()}
    (np.savez_compressed if seed % 2 else np.savez)("problem.npz", **arrays)
    run(program, "jvp", "problem.npz", folder / "direction.npz", "-o", "jvp.npz", "--polish")
    run(program, "vjp", "problem.npz", folder / "seed.npz", "-o", "vjp.npz", "--polish")
    problem = dopt.load("problem.npz")
    got = results(".", *problem["A"].shape)
    assert_same(got, derivatives(problem | {"polish": True}, folder))
    assert_allclose(got["dx"], read(folder / "jvp.npz")["dx"], rtol=1e-3, atol=1e-3)  # float32 data


@pytest.mark.parametrize("form", [np.asfortranarray, np.float32, sp.csr_array, sp.coo_matrix, sp.csc_matrix])
def test_save_takes_what_reduce_takes(program, form):
    dopt.save("problem.npz", **DISC | {"A": form(np.array(DISC["A"])), "P": form(DISC["P"])}, cones={"q": [3]})
    np.savez("direction.npz", db=[1, 0, 0])
    run(program, "jvp", "problem.npz", "direction.npz", "-o", "out.npz")
    assert_allclose(read("out.npz")["dx"], [0.6, 0.8])
    assert_allclose(dopt.reduce(**dopt.load("problem.npz")).jvp(db=[1, 0, 0]).x, [0.6, 0.8])


def test_a_problem_may_have_no_rows(program):
    np.savez("problem.npz", A=[], b=[], c=1, P=5, x=-0.2)
    np.savez("seed.npz", dx=1)
    run(program, "vjp", "problem.npz", "seed.npz", "-o", "out.npz")
    want = {"gA": np.empty((0, 1)), "gb": np.empty(0), "gc": np.array([-0.2]), "gP": np.array([[0.04]])}
    assert_same(read("out.npz"), want)
    assert_allclose(dopt.reduce(**dopt.load("problem.npz")).vjp([1]).c, [-0.2])


@pytest.mark.parametrize("exponents", [[0.3, 0.7], [[0.3, 0.7]], [[0.3], [0.7]]])
def test_one_list_of_exponents_is_one_cone(exponents):
    write_disc(cone_q=None, cone_pnd=exponents)
    assert dopt.load("problem.npz")["cones"] == {"pnd": [[0.3, 0.7]]}


def assert_both_refuse(program, words):
    with pytest.raises(dopt.InputError, match="problem.npz: .*" + words):
        dopt.load("problem.npz")
    assert re.search("problem.npz: .*" + words, run(program, "check", "problem.npz", status=1))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"version": 2, "novelty": 1}, "version 2 file.*update"),
        ({"cones_q": [3]}, "unknown key .cones_q"),
        ({"x": None, "y": [4, -2.4, -3.2]}, "key x is missing"),
        ({"A": None}, "key A is missing"),
        ({"A": np.zeros((2, 3))}, r"A has the shape \(2, 3\)"),
        ({"A": sp.eye(3, 2)}, "A holds Python objects"),
        ({"c": [1j, 0]}, "c has the type"),
        ({"c": ["3", "4"]}, "c has the type"),
        ({"y": [1, 2]}, "y has 2 entries"),
        ({"x": np.eye(2)}, "must be a vector"),
        ({"cone_q": [2]}, "cones.* 2 rows"),
        ({"cone_q": [2.5]}, "2.5"),
        ({"cone_ep": 2 * 10**9}, "cones"),
        ({"cone_q": None, "cone_pnd": [0.5, 0.5], "cone_pnd_counts": [3]}, "cone_pnd_counts"),
        ({"cone_q": None, "cone_pnd": [0.5, 0.6]}, "pnd"),
        (SPARSE | {"A": DISC["A"]}, "both dense and"),
        (SPARSE | {"A_indptr": [0, 0, 1, 2]}, "not CSR"),
        (SPARSE | {"A_indptr": [1, 1, 2]}, "must rise from 0"),
        (SPARSE | {"A_indices": [1, 3]}, r"A_indices\[1\] is 3"),
    ],
)
def test_both_readers_name_the_fault(program, changes, words):
    write_disc(**changes)
    assert_both_refuse(program, words)


def test_an_absurd_size_is_refused_unread(program):
    write_disc(b=None)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**14,)})
    with zipfile.ZipFile("problem.npz", "a") as archive:
        archive.writestr("b.npy", header.getvalue())
    assert_both_refuse(program, "b claims the shape")


def test_damage_is_refused_or_harmless(program):
    write_disc()
    path = Path("problem.npz")
    whole, want = path.read_bytes(), repr(dopt.load(path))
    for i in range(0, len(whole), 3):
        path.write_bytes(whole[:i] + bytes([whole[i] ^ 1]) + whole[i + 1 :])
        try:
            assert repr(dopt.load(path)) == want, i
        except dopt.InputError:
            pass
    path.write_bytes(whole[:-30])
    assert_both_refuse(program, "truncated")


def test_a_problem_without_a_solution_is_solved_by_both(program):
    dopt.save("problem.npz", **{key: DISC[key] for key in "AbcP"}, cones={"q": [3]})
    assert_allclose(dopt.solve(**dopt.load("problem.npz")).x, DISC["x"])
    run(program, "solve", "problem.npz", "-o", "solved.npz")
    assert_allclose(dopt.reduce(**dopt.load("solved.npz")).y, [4, -2.4, -3.2])
    with pytest.raises(dopt.InputError, match="x is None"):
        dopt.save("problem.npz", **DISC | {"x": None, "y": [1, 2, 3]}, cones={"q": [3]})


@pytest.mark.parametrize("major", [1, 2, 3])
def test_both_readers_take_headers_that_other_writers_spell(program, major):
    write_disc(c=None)
    header = b"""{"shape":(2,),'fortran_order' : False, 'descr':'<f8'}\n"""
    start = b"\x93NUMPY" + bytes([major, 0]) + len(header).to_bytes(2 if major == 1 else 4, "little")
    with zipfile.ZipFile("problem.npz", "a") as archive:
        archive.writestr("c.npy", start + header + np.array(DISC["c"], "<f8").tobytes())
    assert_array_equal(dopt.load("problem.npz")["c"], DISC["c"])
    run(program, "check", "problem.npz")


def test_a_point_that_is_no_solution_can_be_saved():
    dopt.save("problem.npz", **DISC | {"x": [np.nan, 9]}, cones={"q": [3]})
    assert_array_equal(dopt.load("problem.npz")["x"], [np.nan, 9])


def test_a_failed_save_changes_nothing(monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    Path("problem.npz").write_text("earlier")
    with pytest.raises(dopt.InputError, match="cones"):
        dopt.save("problem.npz", **DISC, cones={"q": [4]})
    with pytest.raises(dopt.InputError, match="not a regular file"):
        dopt.save(".", **DISC, cones={"q": [3]})
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="problem.npz"):
        dopt.save("problem.npz", **DISC, cones={"q": [3]})
    assert (os.listdir(), Path("problem.npz").read_text()) == (["problem.npz"], "earlier")


def test_the_commands_of_the_manual_run(program):
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/files.md").read_text(encoding="utf-8"), re.DOTALL)
    exec("".join(code for language, code in blocks if language == "python"), {})
    for line in "".join(code for language, code in blocks if language == "sh").splitlines():
        run(program, *line.removeprefix("dopt").split())
    assert_allclose(read("change.npz")["dx"], [0.6, 0.8])
    assert_allclose(read("gradient.npz")["gc"], [-0.128, 0.096])
