"""`mtinv-fx check`."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mtinv_fx.model.errors import InputError

from .analysing import add_error_options, show_errors
from .common import (
    Commands,
    add_cache,
    add_case,
    add_command,
    on_all_ranks,
    print_table,
    printable,
    progress_bar,
    rough_time,
)
from .describing import numbers, show_rig, show_search
from .summary import Causes

if TYPE_CHECKING:
    from mtinv_fx.inverse.signal.window import Window
    from mtinv_fx.model.case import Case
    from mtinv_fx.model.records import Record
    from mtinv_fx.workflow.catalogue.forecast import Sampled
    from mtinv_fx.workflow.plan import Plan

_RECORDS_SHOWN = 20
_NO_RECORDS = "Records: none yet, as no file matches `files` under [waveforms]"


def add_commands(commands: Commands) -> None:
    summary = "read and validate a case, show what was understood, and estimate time and memory"
    parser = add_command(commands, "check", _run, summary)
    add_case(parser)
    add_cache(parser)
    parser.add_argument(
        "--accuracy",
        action="store_true",
        help="also measure the Green's functions' error against a finer discretisation (slow)",
    )
    parser.add_argument(
        "--picture", type=Path, metavar="FILE.png", help="draw the specimen and its sensors"
    )
    add_error_options(parser)


@on_all_ranks
def _run(options: argparse.Namespace, comm: Any) -> int:
    from mtinv_fx.io.store import Store
    from mtinv_fx.runtime.ranks import together
    from mtinv_fx.workflow.imaging.uniform import check_surveys
    from mtinv_fx.workflow.plan import shared_plan

    status, case = 0, _load(options.case, comm)
    # The rig comes first: it can be shown, and mended, even where no plan can be made.
    with together(comm):
        if comm.rank == 0:
            show_rig(case, options.picture)
    if not case.waveforms.records and not case.inversion.has_band:
        if options.errors or options.accuracy:
            raise InputError(
                "with no records, --errors and --accuracy need a band under [inversion]"
            )
        if comm.rank == 0:
            print(f"{_NO_RECORDS}\nState a band under [inversion] to see the time and memory")
        return 0
    plan = shared_plan(case, comm, Store(options.cache))
    with together(comm):
        if comm.rank == 0:
            check_surveys(plan.case)
            show_search(plan)
            status = _show_surveys(plan, comm) if plan.case.surveys else 0
            faults, sampled = _show_recordings(plan, comm)
            status |= faults
            _show_cost(plan, options.cache, sampled)
    show_errors(plan, options, comm)
    if options.accuracy:
        from mtinv_fx.workflow.accuracy import measure_accuracy

        with progress_bar(comm) as progress:
            errors = measure_accuracy(plan, comm, progress)
        for hertz, error in errors.items():
            if comm.rank == 0:
                print(f"Error against a finer discretisation at {hertz / 1e3:.4g} kHz: {error:.2%}")
    return status


def _load(path: Path, comm: Any) -> Case:
    """Without records, if there are none yet."""
    from mtinv_fx.io.case.recordings import has_recordings
    from mtinv_fx.workflow.inversion import load_case

    try:
        with progress_bar(comm) as progress:
            return load_case(path, progress=progress)
    except InputError:
        case = load_case(path, need_records=False)
        if has_recordings(case):
            raise
        return case


def _show_recordings(plan: Plan, comm: Any) -> tuple[int, Sampled | None]:
    """The exit status, and a sample of the records if there are any."""
    if plan.case.waveforms.records:
        return _show_streams(plan) if plan.case.waveforms.continuous else _show_records(plan, comm)
    print(f"{_NO_RECORDS}. The estimates are for the longest window that would be used\n")
    for text in plan.warnings:
        print(printable(f"warning: {text}"))
    return 0, None


def _show_surveys(plan: Plan, comm: Any) -> int:
    from mtinv_fx.workflow.imaging.uniform import survey_model, survey_of

    surveys, errors = survey_of(plan.case), []
    assert plan.case.surveys
    for source in _with_progress(plan.case.surveys.records, comm):
        try:
            source.read()
        except InputError as error:
            errors.append(str(error))
    rows = [
        [str(number), f"{shots[0].time:.6f}", str(len(shots)), str(len({s.sender for s in shots}))]
        for number, shots in enumerate(surveys[:_RECORDS_SHOWN], start=1)
    ]
    print_table(["survey", "time (s)", "shots", "senders"], rows)
    shots = f"{len(plan.case.surveys.shots):,} shots, of which {len(errors)} cannot be read"
    print(f"Surveys: {len(surveys):,}, with {shots}")
    request, strategy = survey_model(plan)
    print(
        f"They are fitted up to {request.omega[-1].real / (2e3 * math.pi):.0f} kHz "
        f"({strategy.method}), in an estimated {rough_time(2 * strategy.seconds)}\n"
    )
    _show_imaging(plan)
    return _complain(errors)


def _show_imaging(plan: Plan) -> None:
    from mtinv_fx.workflow.imaging.body import image_cost

    try:
        cost = image_cost(plan)
    except InputError as error:
        print(printable(f"The specimen cannot be imaged, and will be taken as uniform: {error}\n"))
        return
    if cost:
        print(
            "If the specimen is not uniform, each state of it is imaged: about "
            f"{rough_time(cost[0])} more, in {cost[1] / 1e9:.2g} GB\n"
        )


def _complain(errors: Sequence[str]) -> int:
    """The exit status."""
    for message in errors:
        print(f"mtinv-fx: error: {printable(message)}", file=sys.stderr)
    return 2 if errors else 0


def _with_progress[T](items: Sequence[T], comm: Any) -> Iterator[T]:
    with progress_bar(comm) as progress:
        for done, item in enumerate(items):
            progress("Reading records", done / len(items))
            yield item


def _show_records(plan: Plan, comm: Any) -> tuple[int, Sampled]:
    from mtinv_fx.workflow.catalogue.forecast import sample_records

    rows: list[list[str]] = []
    causes = Causes()

    def note(record: Record, window: Window) -> None:
        causes.add(record.name, (*record.warnings, *window.warnings), window.dropped)
        traces = [record.traces[name] for name in window.traces]
        if len(rows) < _RECORDS_SHOWN:
            rows.append(
                [
                    record.name,
                    str(len(traces)),
                    numbers(sorted({round(1e-6 / trace.interval, 3) for trace in traces})),
                    str(max(len(trace.samples) for trace in traces)),
                    f"{min(trace.start for trace in traces) * 1e6:.2f}",
                    f"{max(abs(trace.samples).max() for trace in window.traces.values()):.3g}",
                    f"{window.start * 1e6:.1f} to {window.end * 1e6:.1f}",
                ]
            )

    with progress_bar(comm) as progress:
        sampled = sample_records(plan, note, progress)
    header = ["record", "channels", "rate (MHz)", "samples", "start (us)", "peak", "window (us)"]
    print_table(header, rows)
    some = f"; {sampled.count:,} were read at random" * (sampled.count < sampled.total)
    print(f"Records: {sampled.total:,}{some}, of which {len(sampled.errors)} cannot be used")
    for reason, count in sampled.set_aside.most_common():
        print(f"{count:,} of them will be set aside: {reason}")
    print()
    for line in (*(printable(f"warning: {text}") for text in plan.warnings), *causes.lines()):
        print(line)
    return _complain(sampled.errors), sampled


def _show_streams(plan: Plan) -> tuple[int, Sampled]:
    from mtinv_fx.workflow.catalogue.forecast import sample_stretches
    from mtinv_fx.workflow.streams import stretches

    found = stretches(plan.case)
    rows = [
        [
            stream.name,
            str(len(stream.intervals)),
            numbers(sorted({round(1e-6 / step, 3) for step in stream.intervals.values()})),
            f"{stream.start:.6f}",
            f"{stream.end:.6f}",
        ]
        for stream in found.streams[:_RECORDS_SHOWN]
    ]
    print_table(["stream", "channels", "rate (MHz)", "start (s)", "end (s)"], rows)
    print(f"Streams: {len(found.streams):,}, in {len(found) - len(found.failed):,} stretches\n")
    for text in plan.warnings:
        print(printable(f"warning: {text}"))
    return _complain([stretch.error for stretch in found.failed]), sample_stretches(plan, found)


def _show_cost(plan: Plan, cache: Path | None, sampled: Sampled | None) -> None:
    from mtinv_fx.io.store import Store
    from mtinv_fx.workflow.catalogue.forecast import forecast
    from mtinv_fx.workflow.provenance import greens_key

    strategy, chosen = plan.strategy, plan.strategy.discretisation
    cells = f", cells up to {chosen.cell_size * 1e3:.3g} mm" if chosen.cell_size else ""
    print(
        f"Model: about {strategy.unknowns:,} unknowns of degree {chosen.degree}{cells}; "
        f"predicted error {chosen.error:.1%} at the top of the band"
    )
    time = rough_time(strategy.seconds)
    stored = (
        "; they are stored already"
        if Store(cache).path(greens_key(plan.request, strategy)).exists()
        else ""
    )
    print(
        f"Green's functions ({strategy.method}): estimated time {time} and memory "
        f"{plan.memory / 1e9:.1f} GB on {strategy.ranks} rank(s){stored}",
        flush=True,
    )
    if sampled:
        parts = forecast(plan, Store(cache), sampled)
        listed = ", ".join(f"{name} {rough_time(seconds)}" for name, seconds in parts.items())
        print(f"The whole run: about {rough_time(sum(parts.values()))} ({listed})")
    if plan.case.learn or plan.case.surveys:
        print("Tomography, or a rig that is not as stated, adds to that if the fit calls for it")
