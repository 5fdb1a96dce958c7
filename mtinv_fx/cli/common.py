"""What the subcommands share: options, the terminal, and the rank that speaks."""

from __future__ import annotations

import argparse
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import Any

from mtinv_fx.model.errors import InputError
from mtinv_fx.runtime.limits import check_room_to_start
from mtinv_fx.runtime.progress import Progress, silent

_FIRST_LINE, _LINE_INTERVAL = (
    3.0,
    20.0,
)  # seconds before a stage's first line, and between its others

type Commands = argparse._SubParsersAction[argparse.ArgumentParser]
type Run = Callable[[argparse.Namespace], int]


def add_command(commands: Commands, name: str, run: Run, summary: str) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:])
    parser.set_defaults(run=run)
    return parser


def add_case(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE.toml", help="the case file")


def add_cache(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cache",
        type=Path,
        metavar="DIR",
        help="the folder of stored Green's functions (default: $MTINV_FX_STORE, or else "
        "~/.cache/mtinv_fx/greens)",
    )


def add_overwrite(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument("--overwrite", action="store_true", help=f"replace {what}")


def check_target(path: Path, overwrite: bool) -> None:
    """Refuse, before any long work, a file that could not or should not be written."""
    if path.is_dir():
        raise InputError(f"{path} is a folder: name a file")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or replace it with --overwrite")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from error
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path} cannot be written: its folder is read-only")


def on_all_ranks(run: Callable[[argparse.Namespace, Any], int]) -> Run:
    """For a collective subcommand, which gets the communicator. An error on any rank ends all,
    and rank 0 alone reports it."""

    @wraps(run)
    def guarded(options: argparse.Namespace) -> int:
        check_room_to_start()
        from mtinv_fx.runtime.ranks import together, world

        comm = world()
        options.speaks = comm.rank == 0
        with together(comm):
            return run(options, comm)

    return guarded


def on_first_rank(run: Run) -> Run:
    """For a subcommand that gains nothing from ranks: under mpirun the others do nothing."""

    @wraps(run)
    def guarded(options: argparse.Namespace) -> int:
        ranks = (os.environ.get(name, "0") for name in ("PMI_RANK", "PMIX_RANK"))
        if any(rank != "0" for rank in ranks):
            return 0
        return run(options)

    return guarded


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, left: int = 1) -> None:
    """Aligned columns that never wrap. The first `left` of them are text, the others numbers."""
    lines = [list(header), *(list(map(printable, row)) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = enumerate(zip(line, widths, strict=True))
        print("  ".join(c.ljust(w) if i < left else c.rjust(w) for i, (c, w) in cells).rstrip())


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def rough_time(seconds: float) -> str:
    if seconds < 7200:
        return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"


def printable(text: str) -> str:
    """Users' names must not steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


@contextmanager
def progress_bar(comm: Any) -> Iterator[Progress]:
    """A bar on rank 0's terminal. Under mpirun, which hides the terminal, an occasional line."""
    if comm.rank == 0 and sys.stderr.isatty():
        from rich import console, progress

        columns = [
            progress.SpinnerColumn(),
            progress.TextColumn("{task.description}"),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
        ]
        with progress.Progress(
            *columns,
            console=console.Console(stderr=True),
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        ) as bar:
            task = bar.add_task("Checking", total=None)

            def show(stage: str, done: float | None) -> None:
                bar.update(
                    task, description=stage, completed=done or 0.0, total=1.0, refresh=done is None
                )

            yield show
    elif comm.rank == 0:
        yield _Lines()
    else:
        yield silent


class _Lines:
    """Progress for a log: a line now and then, and none for a job that is over in seconds."""

    def __init__(self) -> None:
        self._stage, self._said = "", time.monotonic()

    def __call__(self, stage: str, done: float | None) -> None:
        pause = _LINE_INTERVAL if stage == self._stage else _FIRST_LINE
        if time.monotonic() > self._said + pause:
            self._stage, self._said = stage, time.monotonic()
            print(stage + ("" if done is None else f": {done:.0%}"), file=sys.stderr, flush=True)
