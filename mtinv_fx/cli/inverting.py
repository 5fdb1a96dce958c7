"""`mtinv-fx invert`."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .common import (
    Commands,
    add_cache,
    add_case,
    add_command,
    add_overwrite,
    on_all_ranks,
    print_table,
    printable,
    progress_bar,
)

if TYPE_CHECKING:
    from mtinv_fx.model.results import Event, RecordResult, Result

_RECORDS_SHOWN = 40


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "invert", _run, "find the events in a case's recordings")
    add_case(parser)
    parser.add_argument(
        "--out", type=Path, default=Path("results"), metavar="DIR", help="default: results"
    )
    add_cache(parser)
    add_overwrite(parser, "a result of another case in the output folder")
    parser.add_argument(
        "--relearn",
        action="store_true",
        help="learn the sensors afresh from the records that are there now",
    )


@on_all_ranks
def _run(options: argparse.Namespace, comm: Any) -> int:
    from mtinv_fx.workflow.inversion import invert, load_case

    with progress_bar(comm) as progress:
        case = load_case(options.case, progress=progress)
        result = invert(
            case,
            out=options.out,
            overwrite=options.overwrite,
            cache=options.cache or True,
            comm=comm,
            progress=progress,
            **({"relearn": True} if options.relearn else {}),
        )
    return _summarise(result, options.out) if comm.rank == 0 else 0


def _summarise(result: Result, folder: Path) -> int:
    rows, notes, errors = [], [f"warning: {text}" for text in result.warnings], []
    events = reliable = listed = 0
    is_force = False
    for record in result.records:
        events += len(record.events)
        reliable += sum(event.reliable for event in record.events)
        listed += not record.stream or bool(record.events or _notes(record))
        if record.error is not None:
            errors.append(record.error)
        elif listed <= _RECORDS_SHOWN:
            rows += [_row(record, event) for event in record.events]
            notes += [f"{record.name}: {text}" for text in _notes(record)]
            is_force |= any(event.impulse is not None for event in record.events)
    if rows:
        print_table(_header(result, is_force), rows)
    for note in notes:
        print(printable(note))
    count = len(result.records)
    shown = f" (the first {_RECORDS_SHOWN} are shown)" if listed > _RECORDS_SHOWN else ""
    print(
        f"{_counted(events, 'event')}, {reliable} reliable, in {_counted(count, 'record')}{shown}. "
        f"Saved in {folder}; for pictures: mtinv-fx report {folder}",
        flush=True,
    )
    for error in errors[:_RECORDS_SHOWN]:
        print(f"mtinv-fx: error: {printable(error)}", file=sys.stderr)
    if len(errors) > _RECORDS_SHOWN:
        print(f"mtinv-fx: {len(errors)} records failed in all: see result.json", file=sys.stderr)
    return 2 if errors else 0


def _header(result: Result, is_force: bool) -> list[str]:
    dim = len(result.sensors[0].position)
    unit = ("N s" if is_force else "N m") + ("/m" if dim == 2 else "")
    size = f"{'impulse' if is_force else 'moment'} ({unit if result.calibrated else 'relative'})"
    kind = ["direction"] if is_force else ["mechanism"]
    places = [f"{axis} (mm)" for axis in "xyz"[:dim]]
    return ["record", "time (us)", *places, "+/- (mm)", size, *kind, "+/- (deg)", "fit", "reliable"]


def _row(record: RecordResult, event: Event) -> list[str]:
    if event.mechanism is not None:
        size, mechanism = event.scalar_moment, event.mechanism
        kind = mechanism.crack_class
        if mechanism.source_type is not None:
            kind = mechanism.source_type.replace("_one", " I").replace("_two", " II")
    else:
        impulse = [] if event.impulse is None else event.impulse.tolist()
        size = sum(part**2 for part in impulse) ** 0.5
        kind = " ".join(f"{part / (size or 1) + 0.0:+.2f}" for part in impulse)
    return [
        record.name,
        f"{event.origin_time * 1e6:.2f}",
        *(f"{value * 1e3:.2f}" for value in event.position),
        f"{event.position_std.max() * 1e3:.2f}",
        f"{size:#.3g}",
        kind,
        f"{event.angle_std:.1f}",
        f"{record.variance_reduction:.1%}",
        "yes" if event.reliable else "NO",
    ]


def _notes(record: RecordResult) -> list[str]:
    notes = [f"channel {name} is left out: {why}" for name, why in record.dropped_channels.items()]
    if record.speed_factor is not None:
        notes.append(f"speed factor {record.speed_factor:.4f} +/- {record.speed_factor_std:.4f}")
    passed_over = record.stream.passed_over if record.stream else ()
    for reason in dict.fromkeys(each.reason for each in passed_over):
        parts = [each for each in passed_over if each.reason == reason]
        span = f"{parts[0].start:.6f} to {parts[-1].end:.6f} s"
        notes.append(f"passed over ({reason}): {_counted(len(parts), 'part')} from {span}")
    return [*notes, *record.warnings, *([] if record.events or record.stream else ["no event"])]


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
