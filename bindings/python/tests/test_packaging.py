"""The wheel, the sdist and a git URL each install outside the checkout and do the main job."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import pytest

import dopt
from dopt import _library

ROOT = Path(__file__).parents[3]

MAIN_JOB = """
import sys, dopt
assert dopt.__file__.startswith(sys.prefix), dopt.__file__
gradient = dopt.solve([[1, 1]], [1], [0, 0], {"z": 1}, P=[[1, 0], [0, 1]]).vjp([1, 0]).b
assert abs(gradient[0] - 0.5) < 1e-9, gradient
"""

installs = pytest.mark.skipif(
    not os.environ.get("DOPT_TEST_INSTALL"), reason="downloads packages; set DOPT_TEST_INSTALL=1, as .ci/run does"
)


def run(*command, cwd, go=True):
    variables = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "GOROOT")}
    if not go:  # every other program stays on the path
        tools = Path(cwd, "tools")
        tools.mkdir(exist_ok=True)
        for folder in map(Path, os.get_exec_path()):
            for program in folder.glob("*"):
                if program.name != "go" and not (tools / program.name).is_symlink():
                    (tools / program.name).symlink_to(program)
        variables["PATH"] = str(tools)
    done = subprocess.run(command, cwd=cwd, env=variables, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr


def install_and_use(requirement, folder, go):
    python = folder / "env/bin/python"
    run(sys.executable, "-m", "venv", "--without-pip", "env", cwd=folder)
    run(
        sys.executable,
        "-m",
        "pip",
        "--python",
        python,
        "install",
        "--no-compile",
        "--no-cache-dir",
        requirement,
        cwd=folder,
        go=go,
    )
    run(python, "-c", MAIN_JOB, cwd=folder, go=False)
    shutil.rmtree(folder / "env")


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--sdist", "--wheel", "--outdir", folder, ROOT, cwd=folder)
    return folder


def test_version_is_the_headers():
    assert dopt.__version__ == re.search(r'DOPT_VERSION "(.*)"', (ROOT / "include/dopt.h").read_text())[1]


def test_macos_needs_no_gnu_tools(tmp_path):
    command = ["make", "--dry-run", "--always-make", "SYSTEM=darwin", "demo", "test", "install"]
    command.append("--old-file=test-c-installed")  # its recipe calls make, so even a dry run would run it
    recipes = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert "libdopt.dylib" in recipes
    assert not re.search(r"objcopy|version-script|-soname|whole-archive|-asan|libdopt\.so", recipes)

    for name in ("dopt", "libdopt.a", "libdopt.0.dylib"):
        (tmp_path / name).touch()
    run(
        "packaging/install.sh", tmp_path, "1.2.3", "libdopt.0.dylib", tmp_path / "to", tmp_path / "to/lib", "", cwd=ROOT
    )
    assert (tmp_path / "to/lib/libdopt.dylib").resolve(strict=True).name == "libdopt.1.2.3.dylib"
    assert "/libdopt.1.2.3.dylib" in (tmp_path / "to/lib/cmake/dopt/dopt-config.cmake").read_text()
    assert "-l:" not in (tmp_path / "to/lib/pkgconfig/dopt-static.pc").read_text()


@pytest.mark.parametrize(
    ("platform", "variables", "tag", "library", "by_zig"),
    [
        ("linux", {"DOPT_PLATFORM": "manylinux_2_17_aarch64"}, "manylinux_2_17_aarch64.", "libdopt.so", True),
        ("darwin", {"MACOSX_DEPLOYMENT_TARGET": "13.0"}, "macosx_13_0_", "libdopt.dylib", False),
        ("win32", {"CC": "gcc"}, "win_amd64", "libdopt.dll", False),
        ("win32", {"CC": ""}, "win_amd64", "libdopt.dll", True),
    ],
)
def test_the_wheel_holds_the_library_that_the_package_loads(monkeypatch, platform, variables, tag, library, by_zig):
    hook = pytest.importorskip("build_library", reason="needs hatchling")
    monkeypatch.setattr(hook, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(hook, "shutil", SimpleNamespace(which=lambda _: None))
    monkeypatch.setattr(hook, "sysconfig", SimpleNamespace(get_platform=lambda: "win-amd64"))
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    target = hook.target()
    assert (target.tag[: len(tag)], target.library, bool(target.zig)) == (tag, library, by_zig)
    assert _library.file_name(platform) == library


@installs
def test_wheel_needs_no_go(dist, tmp_path):
    (wheel,) = dist.glob("dopt_conic-*-py3-none-*.whl")
    assert not wheel.name.endswith("any.whl")
    assert "dopt/py.typed" in zipfile.ZipFile(wheel).namelist()
    install_and_use(wheel, tmp_path, go=False)


@installs
def test_sdist_brings_its_own_go(dist, tmp_path):
    install_and_use(*dist.glob("*.tar.gz"), tmp_path, go=False)


@installs
@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
def test_git_url(tmp_path):
    install_and_use(f"git+{ROOT.as_uri()}", tmp_path, go=True)
