"""What every benchmark needs: a figure with its target, and ways to measure time and memory."""

import contextlib
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path

import psutil

ROOT = Path(__file__).resolve().parent.parent
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
MEMORY_INTERVAL = 0.05  # s between two looks at a command's memory


@dataclass(frozen=True)
class Figure:
    """One measured number. Without `at_least` or `at_most` it is only reported."""

    name: str
    value: float
    unit: str = ""
    _: KW_ONLY
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        high_enough = self.at_least is None or self.value >= self.at_least
        return high_enough and (self.at_most is None or self.value <= self.at_most)

    def row(self) -> str:
        bounds = [("≥", self.at_least), ("≤", self.at_most)]
        target = ", ".join(f"{sign} {self._text(at)}" for sign, at in bounds if at is not None)
        verdict = ("yes" if self.met else "NO") if target else ""
        return f"| {self.name} | {self._text(self.value)} | {target} | {verdict} |"

    def _text(self, number: float) -> str:
        digits = f"{number:,.0f}" if 100 <= abs(number) < 1e12 else f"{number:.3g}"
        return f"{digits} {self.unit}".strip()


def best_time(
    action: Callable[[], object],
    *,
    repeats: int = 3,
    clock: Callable[[], float] = time.perf_counter,
) -> float:
    """The shortest of `repeats` runs of `action`, in s."""
    best = math.inf
    for _ in range(repeats):
        start = clock()
        action()
        best = min(best, clock() - start)
    return best


def gain_of_two_ranks(seconds_on: Callable[[int], float], turns: int = 3) -> float:
    """The median of several turns, because the speed of a virtual machine drifts."""
    return statistics.median(seconds_on(1) / seconds_on(2) for _ in range(turns))


@dataclass(frozen=True)
class Run:
    """A finished command."""

    seconds: float  # wall time
    peak_bytes: int  # resident memory of all its processes together, sampled
    output: str  # its standard output


def run_command(command: Sequence[str | Path], *, ranks: int = 1, timeout: float = 3600) -> Run:
    """Run `command` from the repository's root, one thread a rank, under mpirun if `ranks` > 1.

    Programs beside this Python (`mtinv-fx`, `mpirun`) are found first. A failure raises.
    """
    words = (["mpirun", "-n", str(ranks)] if ranks > 1 else []) + [str(word) for word in command]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    environment = os.environ | ONE_THREAD | {"PATH": path}
    with tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        with subprocess.Popen(words, cwd=ROOT, env=environment, stdout=output) as process:
            peak = 0
            while process.returncode is None:
                peak = max(peak, _resident_bytes(process.pid))
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(MEMORY_INTERVAL)
                if process.returncode is None and time.perf_counter() - start > timeout:
                    process.terminate()
                    raise subprocess.TimeoutExpired(words, timeout)
        seconds = time.perf_counter() - start
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, words)
        output.seek(0)
        return Run(seconds, peak, output.read())


def run_python(code: str, *, ranks: int = 1, timeout: float = 3600) -> Run:
    """Run `code` in a new Python, as `run_command` does."""
    return run_command([sys.executable, "-c", code], ranks=ranks, timeout=timeout)


def _resident_bytes(pid: int) -> int:
    total = 0
    with contextlib.suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        for process in [parent, *parent.children(recursive=True)]:
            with contextlib.suppress(psutil.NoSuchProcess):
                total += process.memory_info().rss
    return total
