"""`mtinv-fx invert --watch`: its lines on the terminal, and the report beside it."""

from __future__ import annotations

import argparse
import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .common import counted, on_all_ranks, printable, progress_bar, rough_time
from .summary import cause_of, summarise

if TYPE_CHECKING:
    from mtinv_fx.model.results import Result
    from mtinv_fx.workflow.live.publishing import Status

_LINE_INTERVAL = 5.0  # s
_MOST_SUMMARISED = 10_000  # records; reading more would keep the user waiting after Ctrl-C


def run_watch(options: argparse.Namespace) -> int:
    # A shell's background job would otherwise be deaf to it until the watch has begun.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return _watch(options)
    except KeyboardInterrupt:
        if options.speaks:
            print("Stopped. Finished records are kept: run the command again to go on", flush=True)
        os._exit(0)  # MPI's own shutdown would wait for ranks that are still in a collective call
    finally:
        signal.signal(signal.SIGINT, before or signal.SIG_DFL)


@on_all_ranks
def _watch(options: argparse.Namespace, comm: Any) -> int:
    from mtinv_fx.workflow.live.watching import watch

    lines, reports = _StatusLines(), Reports(options.out) if options.report else None

    def show(status: Status) -> None:
        if sys.stderr.isatty():  # the bar would go on showing the last long stage
            progress("Watching", None)
        lines.show(status)
        if reports and status.result:
            reports.update(status.result)

    if comm.rank == 0:
        print(printable(f"Watching {options.case}. Ctrl-C ends it"), flush=True)
    with progress_bar(comm) as progress:
        result = watch(
            options.case,
            out=options.out,
            overwrite=options.overwrite,
            relearn=options.relearn,
            cache=options.cache or True,
            comm=comm,
            progress=progress,
            on_status=show,
        )
    if comm.rank == 0 and result is None:
        print("Stopped before any record was inverted")
    elif comm.rank == 0 and result:
        if len(result.records) <= _MOST_SUMMARISED:
            summarise(result, options.out)
        else:
            print(printable(f"{len(result.records):,} records are saved in {options.out}"))
        if reports:
            reports.finish(result)
    return 0


class _StatusLines:
    """A line now and then while things change, and each new warning once."""

    def __init__(self) -> None:
        self._line, self._said = "", -math.inf
        self._causes: set[str] = set()

    def show(self, status: Status) -> None:
        texts = [f"warning: {text}" for text in status.result.warnings] if status.result else []
        if status.problem and not status.result:
            texts.append(f"Waiting: {status.problem}")
        for text in texts:
            if (cause := cause_of(text)) not in self._causes:
                self._causes.add(cause)
                print(printable(text), flush=True)
        line = _line(status)
        if line != self._line and time.monotonic() > self._said + _LINE_INTERVAL:
            self._line, self._said = line, time.monotonic()
            print(time.strftime("%H:%M:%S"), line, flush=True)


def _line(status: Status) -> str:
    if status.result is None:
        return f"{counted(status.behind, 'record')} so far" if status.behind else ""
    line = f"{counted(status.events, 'event')}, {status.reliable:,} reliable, in "
    line += counted(status.records, "record")
    for count, what in ((status.set_aside, "set aside"), (status.failed, "failed")):
        line += f", {count:,} {what}" * bool(count)
    if not status.behind:
        return f"{line}; up to date"
    delay = rough_time(status.seconds_behind)
    return f"{line}; {counted(status.behind, 'record')} behind, about {delay}"


class Reports:
    """Writes the report in another process, so that no record waits for it. Between two reports
    it rests for as long as the last one took."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._started, self._next = folder, 0.0, -math.inf
        self._process: subprocess.Popen[bytes] | None = None
        self._shown: Result | None = None

    def update(self, result: Result) -> None:
        now = time.monotonic()
        if self._process and self._process.poll() is not None:
            self._process, self._next = None, 2 * now - self._started
        if result is not self._shown and self._process is None and now > self._next:
            self._start(result)

    def finish(self, result: Result) -> int:
        """Returns the exit status."""
        if self._process:
            self._process.wait()
        status = self._start(result).wait()
        if status == 0:
            print(printable(f"Saved {self._folder / 'report.html'}"))
        return min(abs(status), 2)

    def _start(self, result: Result) -> subprocess.Popen[bytes]:
        self._shown, self._started = result, time.monotonic()
        # In a session of its own, so that Ctrl-C does not cut it short.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "mtinv_fx", "report", self._folder.absolute()],
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )
        return self._process
