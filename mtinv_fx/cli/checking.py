"""`mtinv-fx check`."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mtinv_fx.model.errors import InputError

from .common import (
    Commands,
    add_cache,
    add_case,
    add_command,
    on_all_ranks,
    print_table,
    printable,
    progress_bar,
)

if TYPE_CHECKING:
    from mtinv_fx.model.material import Material
    from mtinv_fx.workflow.plan import Plan

_RECORDS_SHOWN = 20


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


@on_all_ranks
def _run(options: argparse.Namespace, comm: Any) -> int:
    from mtinv_fx.io.store import Store
    from mtinv_fx.runtime.ranks import together
    from mtinv_fx.workflow.imaging.uniform import check_surveys
    from mtinv_fx.workflow.inversion import load_case
    from mtinv_fx.workflow.plan import shared_plan

    status = 0
    with progress_bar(comm) as progress:
        plan = shared_plan(load_case(options.case, progress=progress), comm, Store(options.cache))
    with together(comm):
        if comm.rank == 0:
            check_surveys(plan.case)
            _show_setup(plan)
            _show_sensors(plan)
            status = _show_surveys(plan, comm) if plan.case.surveys else 0
            is_stream = plan.case.waveforms.continuous
            status |= _show_streams(plan) if is_stream else _show_records(plan, comm)
            _show_cost(plan, options.cache)
            if options.picture:
                from .pictures import draw_setup

                draw_setup(plan.outline, plan.case.sensors, options.picture)
    if options.accuracy:
        from mtinv_fx.workflow.accuracy import measure_accuracy

        with progress_bar(comm) as progress:
            errors = measure_accuracy(plan, comm, progress)
        for hertz, error in errors.items():
            if comm.rank == 0:
                print(f"Error against a finer discretisation at {hertz / 1e3:.4g} kHz: {error:.2%}")
    return status


def _show_setup(plan: Plan) -> None:
    from mtinv_fx.inverse.sought import region_of
    from mtinv_fx.model.material import Material

    case, inversion = plan.case, plan.case.inversion
    specimen = case.specimen
    held = "".join(
        f"; {kind}: {', '.join(faces)}"
        for kind, faces in (("clamped", specimen.clamped), ("absorbing", specimen.absorbing))
        if faces
    )
    low, high = (_numbers(1e3 * corner) for corner in specimen.bounds)
    print(
        printable(f"Specimen: {type(specimen).__name__.lower()} from ({low}) to ({high}) mm{held}")
    )
    materials = {"": case.material} if isinstance(case.material, Material) else case.material
    for name, material in materials.items():
        guess = "; a first guess" if case.learn or case.surveys else ""
        print(printable(f"Material {name}".strip() + f": {_described(material)}{guess}"))
    if platens := specimen.platens:
        print(f"Platens: {platens.length * 1e3:g} mm on each end; {_described(platens.material)}")
    low, high = (_numbers(1e3 * corner) for corner in region_of(case))
    count = "every event" if case.waveforms.continuous else f"events = {inversion.events}"
    print(f"Search: {count}, {inversion.source.replace('_', ' ')}, from ({low}) to ({high}) mm")
    print(
        f"Band: {inversion.band[0] / 1e3:g} to {inversion.band[1] / 1e3:g} kHz, {len(plan.omega)} "
        f"frequencies, from {plan.duration * 1e6:.4g} us of {case.waveforms.quantity}\n"
    )


def _described(material: Material) -> str:
    text = f"{material.density:g} kg/m3, vp {material.vp:.6g} m/s, vs {material.vs:.6g} m/s"
    if material.q:
        text += f", Q {material.q:g}"
        text += f" (causal, at {material.q_frequency / 1e3:g} kHz)" if material.q_frequency else ""
    if not material.is_isotropic:
        text += f", symmetry axis ({_numbers(material.axis or ())})"
    return text


def _show_sensors(plan: Plan) -> None:
    case = plan.case
    unstated = "unknown" if case.learn else "flat"
    rows = [
        [
            sensor.name,
            _numbers(1e3 * value for value in sensor.position),
            _numbers(sensor.direction or ()),
            f"{moved * 1e3:.3f}",
            f"{sensor.gain * sensor.polarity:.5g}",
            f"{sensor.delay * 1e6:g}",
            f"{sensor.diameter * 1e3:g}" if sensor.diameter else "point",
            "dead" if sensor.dead else "yes" if sensor.response else unstated,
        ]
        for sensor, moved in zip(case.sensors, plan.moved, strict=True)
    ]
    header = [
        "channel",
        "position (mm)",
        "direction",
        "moved (mm)",
        "gain",
        "delay (us)",
        "diameter (mm)",
        "response",
    ]
    print_table(header, rows, left=3)
    if case.learn:
        sources = "the events and the surveys" if case.surveys else "the events"
        print(f"Each sensor's response, gain and polarity will be learned from {sources}")
    print()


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
        f"({strategy.method}), in an estimated {_rough_time(2 * strategy.seconds)}\n"
    )
    return _complain(errors)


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


def _show_records(plan: Plan, comm: Any) -> int:
    from mtinv_fx.inverse.signal.window import choose_window
    from mtinv_fx.io.text import located

    rows: list[list[str]] = []
    notes, errors = [f"warning: {text}" for text in plan.warnings], []
    for source in _with_progress(plan.case.waveforms.records, comm):
        try:
            record = source.read()
            with located(f"record {record.name}"):
                window = choose_window(record, plan.case, plan.duration)
        except InputError as error:
            errors.append(str(error))
            continue
        traces = [record.traces[name] for name in window.traces]
        if len(rows) < _RECORDS_SHOWN:
            rows.append(
                [
                    record.name,
                    str(len(traces)),
                    _numbers(sorted({round(1e-6 / trace.interval, 3) for trace in traces})),
                    str(max(len(trace.samples) for trace in traces)),
                    f"{min(trace.start for trace in traces) * 1e6:.2f}",
                    f"{max(abs(trace.samples).max() for trace in window.traces.values()):.3g}",
                    f"{window.start * 1e6:.1f} to {window.end * 1e6:.1f}",
                ]
            )
        dropped = [f"channel {name} is left out: {why}" for name, why in window.dropped.items()]
        notes += [
            f"{record.name}: {text}" for text in (*dropped, *record.warnings, *window.warnings)
        ]
    header = ["record", "channels", "rate (MHz)", "samples", "start (us)", "peak", "window (us)"]
    print_table(header, rows)
    print(f"Records: {len(plan.case.waveforms.records):,}, of which {len(errors)} cannot be used\n")
    for note in notes:
        print(printable(note))
    return _complain(errors)


def _show_streams(plan: Plan) -> int:
    from mtinv_fx.workflow.streams import stretches

    found = stretches(plan.case)
    rows = [
        [
            stream.name,
            str(len(stream.intervals)),
            _numbers(sorted({round(1e-6 / step, 3) for step in stream.intervals.values()})),
            f"{stream.start:.6f}",
            f"{stream.end:.6f}",
        ]
        for stream in found.streams[:_RECORDS_SHOWN]
    ]
    print_table(["stream", "channels", "rate (MHz)", "start (s)", "end (s)"], rows)
    print(f"Streams: {len(found.streams):,}, in {len(found) - len(found.failed):,} stretches\n")
    for text in plan.warnings:
        print(printable(f"warning: {text}"))
    return _complain([stretch.error for stretch in found.failed])


def _show_cost(plan: Plan, cache: Path | None) -> None:
    from mtinv_fx.io.store import Store
    from mtinv_fx.workflow.provenance import greens_key

    strategy, chosen = plan.strategy, plan.strategy.discretisation
    cells = f", cells up to {chosen.cell_size * 1e3:.3g} mm" if chosen.cell_size else ""
    print(
        f"Model: about {strategy.unknowns:,} unknowns of degree {chosen.degree}{cells}; "
        f"predicted error {chosen.error:.1%} at the top of the band"
    )
    time = _rough_time(strategy.seconds)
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
    if plan.case.learn or plan.case.surveys:
        print("They are computed again for each material that is found to differ from the stated")


def _rough_time(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"


def _numbers(values: Iterable[float]) -> str:
    return ", ".join(f"{round(value, 3) + 0.0:g}" for value in values)
