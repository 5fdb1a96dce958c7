"""Reading in a helper process, for a library that may hang or crash on a corrupted file.

HDF5 does both, in compiled code that nothing can interrupt. The helper is started once, and
ends with its parent. The limit is on its processor time, so a slow disk or a busy machine does
not fail a sound file.
"""

from __future__ import annotations

import atexit
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from mtinv_fx.model.errors import InputError, SolverError

_LEAST_SECONDS, _MOST_SECONDS = 2.0, 600.0
_BYTES_PER_SECOND = 1e6  # a tenth of the speed at which a file of tiny objects is read


class _Helper:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._parent = 0

    def ask(self, request: bytes) -> tuple[bool, Any] | None:
        """Whether the call succeeded, and its value or its error; None if the helper died of it."""
        try:
            if self._process is None or self._parent != os.getpid() or self._process.poll():
                self._start()
            assert self._process and self._process.stdin and self._process.stdout
            self._process.stdin.write(request)
            self._process.stdin.flush()
            answer: tuple[bool, Any] = pickle.load(self._process.stdout)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            self.stop()
            return None
        except BaseException:  # its next answer would be to this question
            self.stop()
            raise
        return answer

    def _start(self) -> None:
        self._parent = os.getpid()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
        )
        assert self._process.stdout
        if self._process.stdout.read(1) != b"+":
            raise SolverError(f"the process that reads HDF5 could not be run by {sys.executable}")

    def stop(self) -> None:
        process, self._process = self._process, None
        if process is not None and self._parent == os.getpid():
            with suppress(BrokenPipeError), process:
                process.kill()


_HELPER = _Helper()
_FATAL: set[tuple[bytes, int]] = set()  # calls that are not worth waiting for a second time
atexit.register(_HELPER.stop)


def isolated[T](function: Callable[..., T], path: Path, *arguments: Any, size: int = 0) -> T:
    """`function(path, *arguments)`, a module's own function, with its value or its error.

    size: the bytes that it gives, where a compressed file may have fewer.
    """
    status = path.stat()
    seconds = _LEAST_SECONDS + max(status.st_size, size // 10) / _BYTES_PER_SECOND
    request = pickle.dumps((function, (path.absolute(), *arguments), min(seconds, _MOST_SECONDS)))
    with _HELPER.lock:
        answer = None if (request, status.st_ctime_ns) in _FATAL else _HELPER.ask(request)
    if answer is None:
        _FATAL.add((request, status.st_ctime_ns))
        raise InputError("the file is corrupted: the HDF5 library hung or crashed on it")
    if not answer[0]:
        raise answer[1]
    value: T = answer[1]
    return value


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears it too, and ends this process
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    signal.signal(signal.SIGPROF, signal.SIG_DFL)  # which ends the process, whatever it is doing
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints is no answer
    import h5py  # noqa: F401 (before any time is counted)

    answers.write(b"+")
    while True:
        answers.flush()
        try:
            function, arguments, seconds = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        signal.setitimer(signal.ITIMER_PROF, seconds)
        try:
            answer = True, function(*arguments)
        except Exception as error:
            answer = False, error
        signal.setitimer(signal.ITIMER_PROF, 0)
        pickle.dump(answer, answers, protocol=pickle.HIGHEST_PROTOCOL)
