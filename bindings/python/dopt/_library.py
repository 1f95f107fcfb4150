"""Loads libdopt on first use, and again in a forked child."""

import ctypes
import functools
import os
import struct
import sys
import threading
from ctypes import c_char_p, c_double, c_int64, c_uint32, c_uint64, c_void_p
from pathlib import Path

from ._errors import InputError, NoCentralPoint, SolverError

# The structs of dopt.h. Packing one is several times faster than filling a ctypes.Structure.
MATRIX = struct.Struct("iiiiPPP")
CONE = struct.Struct("iiqP")
PROBLEM = struct.Struct("IIqqPPPPPq")  # and dopt_nlp
OPTIONS = struct.Struct("IiiiiidqPPPdddii4d")  # a dopt_private_options
PRIVATE_OPTIONS = 0x70726976  # what stands for its size
REPORT = struct.Struct("IIdqqqiiiii60siiq")
BLAS = struct.Struct("IiP7P")

WARNING = 1
ERROR_INPUT, ERROR_NOT_SOLUTION, ERROR_MEMORY, ERROR_HANDLE = -1, -2, -3, -4
ERROR_NOT_CONVERGED, ERROR_FORKED = -6, -7
ERROR_INFEASIBLE, ERROR_UNBOUNDED, ERROR_NO_CENTRAL_POINT = -9, -10, -11

METHODS = ("auto", "condensed", "cone_variables", "sparse")
WARNINGS = ("rough", "no_derivative", "kink", "inaccurate", "y_guessed")  # by bit
WARN_ROUGH = 1

# One letter per argument: a pointer, a count, a handle, a set of bits or a double.
_SIGNATURES = {
    "dopt_solve_batch": "npppp",
    "dopt_get_certificate": "npp",
    "dopt_reduce_batch": "nppppppp",
    "dopt_resolve_batch": "nppppp",
    "dopt_reduce_nlp": "ppppp",
    "dopt_jvp_batch": "pnppppppppp",
    "dopt_vjp_batch": "pnppppppppp",
    "dopt_get_solution_batch": "pnpppp",
    "dopt_get_report": "hpp",
    "dopt_reduced_qp": "hpppppp",
    "dopt_free_batch": "pn",
    "dopt_set_blas": "p",
    "dopt_item_message": "n",
    "dopt_warning_text": "u",
    "dopt_private_value_gradient_batch": "pnpppppp",
    "dopt_private_balance": "ppppp",
    "dopt_private_check_batch": "npppppp",
    "dopt_private_check_memory": "pd",
    "dopt_private_next_attempt": "pnp",
    "dopt_private_layer_new": "pp",
    "dopt_private_layer_free": "h",
    "dopt_private_layer_call": "p",
    "dopt_private_layer_adopt": "pnppp",
    "dopt_private_layer_last": "hp",
    "dopt_private_layer_states": "hpp",
    "dopt_private_layer_item": "hnppp",
    "dopt_private_nonlinear_state": "nnp",
    "dopt_private_nonlinear_advance": "npppnpp",
    "dopt_private_nonlinear_reduce": "npppppp",
    "dopt_private_xla_listen": "p",
}
_ARGUMENTS = {"p": c_void_p, "n": c_int64, "h": c_uint64, "u": c_uint32, "d": c_double}


def file_name(platform: str) -> str:
    return "libdopt." + {"darwin": "dylib", "win32": "dll"}.get(platform, "so")


_PATH = Path(__file__).with_name(file_name(sys.platform))

_lock = threading.Lock()
_loaded: ctypes.CDLL | None = None
_copies = 0  # loaded by this process and its ancestors
_threads = 0  # kept here too, for a copy that is loaded later


def library() -> ctypes.CDLL:
    """Return this process's copy of libdopt."""
    global _loaded, _copies
    if _loaded is None:
        with _lock:
            if _loaded is None:
                _copies += 1
                _loaded = _load(_fresh_copy() if _copies > 1 and sys.platform == "linux" else str(_PATH))
    return _loaded


def choose_threads(count: int) -> None:
    """Set the number of threads, without loading the library."""
    global _threads
    with _lock:
        _threads = count
        if _loaded is not None:
            check(_loaded, _loaded.dopt_set_threads(count))


def _forget() -> None:
    global _loaded, _lock
    _loaded, _lock = None, threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget)


def _fresh_copy() -> str:
    """Return a path under which the loader takes the library for a new one.

    Go's threads do not survive a fork, so the child needs a runtime of its own.
    """
    # A Python that was built for an old C library, as conda's are, lacks os.memfd_create.
    descriptor = ctypes.CDLL(None, use_errno=True).memfd_create(b"libdopt", 1)  # MFD_CLOEXEC
    if descriptor < 0:
        raise OSError(ctypes.get_errno(), "dOPT could not copy its library for a forked process")
    with open(descriptor, "wb", closefd=False) as copy:
        copy.write(_PATH.read_bytes())
    # The loader also goes by name, and an ancestor may have had this descriptor.
    return f"/proc/self/fd/{'./' * _copies}{descriptor}"


def _load(path: str) -> ctypes.CDLL:
    try:
        lib = ctypes.CDLL(path)
    except OSError as error:
        raise ImportError(
            f"dOPT's library could not be loaded ({error}); run `pip install .` or `make lib` in a checkout"
        ) from error
    for name, letters in _SIGNATURES.items():
        getattr(lib, name).argtypes = [_ARGUMENTS[letter] for letter in letters]
    lib.dopt_message.restype = lib.dopt_item_message.restype = lib.dopt_warning_text.restype = c_char_p
    lib.dopt_set_threads(_threads)
    lib.dopt_private_set_printer(_print_line)
    if not os.environ.get("DOPT_BLAS"):
        _lend_blas(lib)
    return lib


@ctypes.CFUNCTYPE(None, c_char_p)  # type: ignore[untyped-decorator,unused-ignore]
def _print_line(line: bytes) -> None:
    """Show the solver's progress on sys.stdout, which in a notebook is not the process's own."""
    print(line.decode(errors="replace") + "\n", end="", flush=True)


def _lend_blas(lib: ctypes.CDLL) -> None:
    """Hand over SciPy's BLAS and LAPACK, so that the process needs no further one."""
    from scipy.linalg import cython_blas, cython_lapack  # type: ignore[attr-defined,unused-ignore]

    name_of = ctypes.PYFUNCTYPE(c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer_of = ctypes.PYFUNCTYPE(c_void_p, ctypes.py_object, c_char_p)(("PyCapsule_GetPointer", ctypes.pythonapi))
    exported = cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__
    capsules = [exported[name] for name in ("dgemm", "dsyrk", "dtrsm", "dgemv", "dtrsv", "dpotrf", "dsyevd")]
    pointers = [pointer_of(capsule, name_of(capsule)) for capsule in capsules]
    name = ctypes.create_string_buffer(b"scipy")
    # The library probes the width of the integers, and refuses the wrong one.
    for width in (4, 8):
        if lib.dopt_set_blas(BLAS.pack(BLAS.size, width, ctypes.addressof(name), *pointers)) == 0:
            break


def message(lib: ctypes.CDLL) -> str:
    """Return this thread's last error or warning."""
    text: str = lib.dopt_message().decode(errors="replace")
    return text


def item_message(lib: ctypes.CDLL, item: int) -> str:
    """Return the error or warning of one item of that call."""
    text: str = lib.dopt_item_message(item).decode(errors="replace")
    return text


@functools.cache
def warning_text(bits: int) -> str:
    """Explain a set of DOPT_WARN_ bits."""
    text: str = library().dopt_warning_text(bits).decode()
    return text


def check_memory(what: str, size: float) -> None:
    """Raise MemoryError unless so many more bytes fit. Overcommitted memory would end the process later."""
    lib = library()
    check(lib, lib.dopt_private_check_memory(what.encode(), size))


def exception(status: int, text: str) -> Exception:
    """Return the exception for a status of the C interface."""
    if status == ERROR_HANDLE:
        return InputError("the reduction is closed; reduce the problem again")
    if status in (ERROR_INPUT, ERROR_NOT_SOLUTION):
        return InputError(text)
    if status == ERROR_NOT_CONVERGED:
        return SolverError(text)
    if status == ERROR_NO_CENTRAL_POINT:
        return NoCentralPoint(text)
    if status == ERROR_MEMORY:
        return MemoryError(text)
    if status == ERROR_FORKED and sys.platform == "linux":
        return RuntimeError("the reduction was made before a fork, and belongs to the parent; reduce the problem again")
    return RuntimeError(text)


def check(lib: ctypes.CDLL, status: int) -> None:
    """Raise the exception for a status, if it is an error."""
    if status < 0:
        raise exception(status, message(lib))
