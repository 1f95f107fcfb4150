"""The examples, the manual's code and the C programs of every release run unchanged on this build."""

import io
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from dopt import _library

ROOT = Path(__file__).parents[3]
RELEASES = ["83361bc", "b511126"]
LATER_PAGES = [f"docs/{name}" for name in ("answers", "install", "solver", "tutorial")]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def needs(program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")


@pytest.fixture(scope="module", params=RELEASES)
def released(request, tmp_path_factory):
    needs("git")
    parts = ["README.md", "core/example_test.go", "docs", "examples", "include", "tests"]
    archive = subprocess.run(["git", "-C", ROOT, "archive", request.param, *parts], capture_output=True)
    if archive.returncode:
        pytest.skip(f"this copy has no history back to {request.param}")
    folder = tmp_path_factory.mktemp(request.param)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


@pytest.mark.parametrize(
    "page", ["README", *(f"docs/{n}" for n in "cones files layers migration python singular".split()), *LATER_PAGES]
)
def test_manual_in_python(released, page, tmp_path, monkeypatch):
    if page in LATER_PAGES and released.name.startswith(RELEASES[0]):
        pytest.skip("the first release had no such page, or no code on it")
    monkeypatch.chdir(tmp_path)
    code, namespace = blocks(released / f"{page}.md", "python"), {"__name__": "__main__"}
    assert code
    for block in code:
        exec(compile(block, f"{page}.md", "exec"), namespace)


def test_demo(released):
    runpy.run_path(str(released / "examples" / "demo.py"), run_name="__main__")  # it exits if a gradient is wrong


@pytest.mark.parametrize(("name", "steps"), [("projection", 20), ("portfolio", 25), ("control", 5)])
def test_training_example(released, name, steps):
    jax = pytest.importorskip("jax")
    main = runpy.run_path(str(released / "examples" / f"{name}.py"))["main"]
    main.__globals__["STEPS"] = steps
    with jax.enable_x64(False):
        before, after = main()
    assert 0 <= after < before


def build(released, compiler, *arguments):
    """Compiles against the released header, and links with this build's library."""
    needs(compiler)
    library, program = _library._PATH, released / "program"
    link = [f"-L{library.parent}", "-ldopt", f"-Wl,-rpath,{library.parent}", "-pthread", "-ldl", "-lm"]
    run(compiler, f"-I{released / 'include'}", *arguments, *link, "-o", program)
    return program


def test_c_tests(released):
    # Two checks play a later header, with a field just past the released ones. Real fields lie there now.
    source = released / "tests" / "c" / "bad_input.c"
    source.write_text(source.read_text().replace(" known; ", " known; char added_since[256]; "))
    program = build(released, "cc", "-std=c99", *sorted(released.glob("tests/c/*.c")))
    run(program, *(path.parent for path in released.glob("tests/fixtures/*/problem.npz")))


def test_manual_in_c(released):
    page, source = released / "docs" / "c.md", released / "manual.c"
    source.write_text(blocks(page, "c")[0])
    assert run(build(released, "cc", "-std=c99", source)) == blocks(page, "text")[0]


def test_example_in_cpp(released):
    run(build(released, "c++", "-std=c++11", released / "examples" / "cpp" / "fit.cpp"))


def test_example_in_c(released):
    needs("cc")
    if subprocess.run(["cc", "-E", "-"], input=b"#include <csdp/declarations.h>", capture_output=True).returncode:
        pytest.skip("CSDP's headers are not installed")
    run(build(released, "cc", "-std=c99", released / "examples" / "c" / "maxcut.c", "-lsdp"))


def test_manual_in_go_and_the_command(released, tmp_path):
    needs("go")
    page = released / "docs" / "files.md"
    run("go", "test", "-vet=off", released / "core" / "example_test.go", cwd=ROOT)  # the manual quotes this file
    run("go", "build", "-o", tmp_path, "./cmd/dopt", cwd=ROOT)
    environment = os.environ | {"PYTHONPATH": str(ROOT / "bindings" / "python")}
    run(sys.executable, "-c", "\n".join(blocks(page, "python")), cwd=tmp_path, env=environment)
    for line in blocks(page, "sh")[0].splitlines():
        run(tmp_path / "dopt", *shlex.split(line)[1:], cwd=tmp_path)


def test_the_solver_of_a_pickled_layer():
    from dopt._layers.call import Solver

    assert Solver(None, {}, True, False, True).warns  # the five fields of b511126
