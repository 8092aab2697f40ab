"""Running the solver under test in a process of its own, so that its crash or hang ends one problem only."""

import importlib.util
import json
import multiprocessing
import os
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any, Self

from analytic.core.arrays import Array
from harness.status import Status
from harness.studies.verify import peers
from harness.studies.verify.findings import Reply, call
from harness.studies.verify.roots import as_numbers

_MOST_OUTPUT = 16 << 20  # bytes
_TIME_TO_LOAD = 120.0  # seconds


class Command:
    """A program that reads a scenario on standard input and prints a `solve` line. No shell comes between."""

    def __init__(self, text: str, timeout: float) -> None:
        try:
            self._words, self._timeout = split_command(text, windows=os.name == "nt"), timeout
        except ValueError as error:
            raise ValueError(f"--solver: {str(error).lower()}") from None
        if not self._words:
            raise ValueError("--solver: the command is empty")

    def ask(self, document: Mapping[str, Any]) -> Reply:
        """Run the program once on a scenario's document. Raises ValueError if it cannot be started."""
        with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
            given.write(json.dumps(document).encode() + b"\n")
            given.seek(0)
            start = time.perf_counter()
            try:
                process = subprocess.Popen(self._words, stdin=given, stdout=out, stderr=err, start_new_session=True)
            except OSError as error:
                raise ValueError(f"--solver: cannot run {self._words[0]}: {error.strerror}") from None
            try:
                while process.poll() is None:
                    if time.perf_counter() - start > self._timeout:
                        return Reply(None, self._timeout, "timed out", "no answer within the time limit")
                    if max(os.fstat(file.fileno()).st_size for file in (out, err)) > _MOST_OUTPUT:
                        return Reply(None, time.perf_counter() - start, "garbage", "it prints without end")
                    time.sleep(0.002)
                seconds = time.perf_counter() - start
            finally:
                _kill_group(process.pid)
                process.kill()
                process.wait()
            out.seek(0)
            err.seek(0)
            printed, complaint = (file.read(_MOST_OUTPUT).decode(errors="replace").strip() for file in (out, err))
        return _reply(printed, complaint.rpartition("\n")[2], process.returncode, seconds)


def split_command(text: str, *, windows: bool) -> list[str]:
    """The words of a command, without their quotes. On Windows a backslash and an apostrophe are plain characters."""
    words = shlex.shlex(text, posix=True)
    words.whitespace_split, words.commenters = True, ""
    if windows:
        words.escape, words.quotes = "", '"'
    return list(words)


def _kill_group(leader: int) -> None:
    """End whatever a solver has started too."""
    with suppress(OSError, AttributeError):
        os.killpg(leader, signal.SIGKILL)


def _reply(printed: str, complaint: str, status: int, seconds: float) -> Reply:
    """Make a reply of a program's output, the last line of its errors, and its exit status."""
    line = None
    for text in (printed, *reversed(printed.splitlines())):  # it may have logged other things
        with suppress(ValueError, RecursionError):
            if isinstance(data := json.loads(text.lstrip("\ufeff")), dict) and data.keys() & {"measures", "stable"}:
                line = data
                break
    if line is not None and status >= 0 and (status == 0 or not line.get("measures")):
        return Reply(line, seconds)
    if status == Status.NO_ANSWER and line is None:
        return Reply(None, seconds, "refused", complaint)
    if status:
        return Reply(None, seconds, "crashed", f"{_ending(status)}. {complaint}")
    return Reply(None, seconds, "garbage", f"no JSON line with measures in {printed!r}")


def _ending(status: int | None) -> str:
    return f"killed by signal {-status}" if status and status < 0 else f"exit status {status}"


class Function:
    """A Python function of (down, local, up), named as FILE.py:FUNCTION or as a built-in adapter."""

    def __init__(self, name: str, timeout: float) -> None:
        self._name, self._timeout = name, timeout
        self._worker: Any = None

    def __enter__(self) -> Self:
        self._start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, far_end = context.Pipe()
        self._worker = context.Process(target=_serve, args=(self._name, far_end))
        self._worker.start()
        far_end.close()
        fault = "the file ended or stalled its process while being imported"
        with suppress(EOFError, OSError):
            fault = self._pipe.recv() if self._pipe.poll(_TIME_TO_LOAD) else fault
        if fault:
            self._stop()
            raise ValueError(f"--qbd: {self._name}: {fault}")

    def _stop(self) -> int | None:
        worker, self._worker = self._worker, None
        if worker is None:
            return None
        _kill_group(worker.pid)
        worker.kill()
        worker.join()
        return int(worker.exitcode)

    def ask(self, down: Array, local: Array, up: Array) -> Reply:
        """Call the function on the blocks. After a crash or a time-out, the next call starts a new process."""
        if self._worker is None:
            self._start()
        start = time.perf_counter()
        try:
            self._pipe.send((down, local, up))
            if self._pipe.poll(self._timeout):
                return Reply(**self._pipe.recv())
        except (EOFError, OSError):
            self._worker.join(1)
            return Reply(None, time.perf_counter() - start, "crashed", _ending(self._stop()))
        self._stop()
        return Reply(None, self._timeout, "timed out", "no answer within the time limit")


def _serve(name: str, pipe: Any) -> None:
    """The worker's loop. It sends why the function cannot be loaded, or "", and then answers calls."""
    with suppress(OSError, AttributeError):
        os.setsid()
    for descriptor in (1, 2):  # what it prints is not the command's output
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    loading = call(_load, name)
    pipe.send(loading.message.removeprefix("ValueError: "))
    with suppress(EOFError):
        while True:
            reply = call(loading.content, *pipe.recv())
            pipe.send(vars(reply) | {"content": as_numbers(reply.content)})  # our classes may be forgotten by now


def _search_first(folder: str) -> None:
    """Let a solver import the modules in its folder, even those that have the name of one of our packages."""
    sys.path.insert(0, folder)
    for package in ("analytic", "simulate", "scenarios", "harness", "reports"):
        if (found := PathFinder.find_spec(package, [folder])) and found.origin:
            for name in [name for name in sys.modules if name.partition(".")[0] == package]:
                del sys.modules[name]


def _load(name: str) -> Callable[..., Any]:
    if name in peers.ADAPTERS:
        return peers.load(name)
    file, _, attribute = name.rpartition(":")
    path = Path(file)
    if not (path.suffix == ".py" and attribute):
        raise ValueError(f"write FILE.py:FUNCTION, or one of {', '.join(peers.ADAPTERS)}")
    specification = importlib.util.spec_from_file_location(f"_solver_{path.stem}", path)
    if not path.is_file() or specification is None or specification.loader is None:
        raise ValueError("there is no such file")
    _search_first(str(path.resolve().parent))
    module = sys.modules[specification.name] = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    function: Callable[..., Any] | None = getattr(module, attribute, None)
    if not callable(function):
        raise ValueError(f"the file has no function {attribute}")
    return function
