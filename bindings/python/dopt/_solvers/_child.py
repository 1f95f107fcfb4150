"""Runs an outside solver where it cannot harm the host.

A solver in Rust or C ends its process when it runs out of memory, and notices no signal while it factors. Nobody knows
the fill of its factorisation beforehand. So it runs in the host only if even a dense one would be small, and otherwise
in a child process, which can die or be killed.

A child is a new interpreter that imports this module alone: it neither forks the host nor runs its `__main__`.
It serves one solve after another through its standard streams, and ends when the host closes them.
"""

import atexit
import contextlib
import errno
import io
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import IO, Any, TypeVar

from .._errors import SolverError
from .._library import check_memory

Result = TypeVar("Result")

# A dense system of this order factors in a fraction of a second. Clarabel takes up to so many bytes for each entry.
_SMALL_ORDER, _BYTES_PER_ENTRY = 1000, 60
_RESERVE = 32 << 20  # a child is killed when the library could no longer have so many bytes
_POLL_SECONDS = 0.05

_START = "import sys; sys.path[:] = sys.argv[1:]; from dopt._solvers._child import serve; serve()"
_READY = b"dopt is ready\n"
# The exit codes after SIGABRT and SIGKILL, and after abort() on Windows.
_OUT_OF_MEMORY = (-signal.SIGABRT, -9, 3, 0xC0000409)

cancelled: ContextVar[threading.Event | None] = ContextVar("cancelled", default=None)
"""Stops the solves of a thread that Ctrl-C does not reach."""

_children: set["_Child"] = set()
_idle: list["_Child"] = []


class _Unavailable(Exception):
    """No child can take the solve."""


def isolated(name: str, order: int, function: Callable[..., Result], *arguments: Any) -> Result:
    """Return function(*arguments), which runs the solver `name` on a problem with `order` rows and variables."""
    if order > _SMALL_ORDER or not _fits(_BYTES_PER_ENTRY * order**2):
        with contextlib.suppress(_Unavailable):
            return _in_a_child(name, function, arguments)  # type: ignore[no-any-return]
    return function(*arguments)


def _fits(size: int) -> bool:
    try:
        check_memory("an outside solver", size)
    except MemoryError:
        return False
    return True


def _in_a_child(name: str, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    try:
        job = pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, TypeError, AttributeError):  # a setting holds an object of the host's
        raise _Unavailable from None
    child = _idle_child() or _Child()
    try:
        kind, content = child.run(name, job)
    except BaseException:
        child.end()
        raise
    _idle.append(child)
    if kind == "raised":
        raise content
    return content


def _idle_child() -> "_Child | None":
    with contextlib.suppress(IndexError):
        while (child := _idle.pop()).process.poll() is not None:
            child.end()
        return child
    return None


class _Child:
    def __init__(self) -> None:
        # In a frozen or embedding program, the executable is that program.
        if getattr(sys, "frozen", False) or not Path(sys.executable or "").name.lower().startswith("python"):
            raise _Unavailable
        # It stays out of the terminal's group, so that Ctrl-C reaches the host alone.
        flags = getattr(subprocess, "CREATE_NO_WINDOW", 0)
        command, pipe = [sys.executable, "-c", _START, *map(str, sys.path)], subprocess.PIPE
        try:
            self.process: Any = subprocess.Popen(
                command, bufsize=0, stdin=pipe, stdout=pipe, start_new_session=True, creationflags=flags
            )
        except OSError as error:
            if error.errno == errno.ENOMEM:
                raise MemoryError("there is no memory for the process of an outside solver") from None
            raise _Unavailable from None
        self.is_ready = False
        _children.add(self)

    def run(self, name: str, job: bytes) -> tuple[str, Any]:
        """Return the reply to a job. Another thread waits for it, so that this one can notice a signal."""
        replies: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        threading.Thread(target=self._exchange, args=(job, replies), name="dopt", daemon=True).start()
        stop = cancelled.get()
        while stop is None or not stop.is_set():
            try:
                kind, content = replies.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                if not _fits(_RESERVE):
                    raise _exhausted(name, "it was stopped") from None
                continue
            if kind == "printed":
                print(content, end="", flush=True)
            elif kind == "broken":
                raise content
            elif kind == "ended":
                raise self._cause_of_death(name)
            else:
                return kind, content
        raise KeyboardInterrupt

    def _exchange(self, job: bytes, replies: queue.SimpleQueue[tuple[str, Any]]) -> None:
        try:
            while not self.is_ready:  # the site's own start-up code may print
                line = self.process.stdout.readline()
                if not line:
                    raise EOFError
                self.is_ready = line.endswith(_READY)
            _send(self.process.stdin, job)
            while (reply := pickle.loads(_receive(self.process.stdout)))[0] == "printed":
                replies.put(reply)
            replies.put(reply)
        except (EOFError, OSError):
            replies.put(("ended", None))
        except Exception as error:
            replies.put(("broken", error))

    def _cause_of_death(self, name: str) -> Exception:
        code = self.process.wait()
        if code in _OUT_OF_MEMORY:
            return _exhausted(name, f"its process ended with code {code}")
        return SolverError(f"{name} failed (its process ended with code {code}); try another solver")

    def end(self) -> None:
        self.process.kill()
        self.process.wait()
        self.let_go()

    def let_go(self) -> None:
        _children.discard(self)
        self.process.stdin.close()
        self.process.stdout.close()


def _exhausted(name: str, outcome: str) -> MemoryError:
    return MemoryError(
        f"{name} ran out of memory, and {outcome}; free some memory, or leave out `solver` and its `solver_args` "
        "so that one is chosen by the problem's size"
    )


def _end_all() -> None:
    for child in list(_children):
        child.end()


def _leave_to_the_parent() -> None:
    """After a fork. The streams have no buffers, so closing them writes nothing and takes no lock."""
    _idle.clear()
    for child in list(_children):
        child.process.returncode = 0  # it is not this process's to wait for
        child.let_go()


atexit.register(_end_all)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_to_the_parent)


def _send(stream: IO[bytes], message: bytes) -> None:
    for rest in memoryview(len(message).to_bytes(8, "little")), memoryview(message):
        while rest:
            rest = rest[stream.write(rest) :]


def _receive(stream: Any) -> bytearray:
    def read(size: int) -> bytearray:
        content = bytearray(size)
        rest = memoryview(content)
        while rest:
            count = stream.readinto(rest)
            if not count:
                raise EOFError
            rest = rest[count:]
        return content

    return read(int.from_bytes(read(8), "little"))


# The child's side.


class _Relay(io.TextIOBase):
    """Passes what a solver prints to the host's sys.stdout, which in a notebook is not the process's own."""

    def __init__(self, replies: IO[bytes]) -> None:
        self._replies, self._lock = replies, threading.Lock()

    def reply(self, kind: str, content: Any) -> None:
        with self._lock:
            _send(self._replies, pickle.dumps((kind, content), pickle.HIGHEST_PROTOCOL))

    def write(self, text: str) -> int:
        self.reply("printed", text)
        return len(text)


def serve() -> None:
    """Run the host's jobs until it closes the stream."""
    sys.stdout.flush()
    source, replies = open(os.dup(0), "rb", buffering=0), open(os.dup(1), "wb", buffering=0)
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno() if sys.stderr is None else 2, 1)
    sys.stdout = relay = _Relay(replies)
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")  # if Linux must kill a process, let it be this one
    jobs: queue.SimpleQueue[bytearray] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(_receive(source))
        finally:
            os._exit(0)  # also in the middle of a solve, whose result nobody would read

    threading.Thread(target=listen, daemon=True).start()
    replies.write(_READY)
    while True:
        relay.reply(*_outcome(jobs.get()))


def _outcome(job: bytearray) -> tuple[str, Any]:
    try:
        function, arguments = pickle.loads(job)
        return "returned", function(*arguments)
    except Exception as error:
        return "raised", error
