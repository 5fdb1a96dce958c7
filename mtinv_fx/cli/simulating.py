"""`mtinv-fx simulate`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from .common import (
    Commands,
    add_case,
    add_command,
    add_overwrite,
    check_target,
    on_all_ranks,
    progress_bar,
)


def add_commands(commands: Commands) -> None:
    summary = "make recordings of given events, as a table that invert reads"
    parser = add_command(commands, "simulate", _run, summary)
    add_case(parser)
    parser.add_argument(
        "--events",
        type=Path,
        required=True,
        metavar="FILE",
        help="JSON or TOML with position, moment_tensor or impulse, origin_time and pulse_width "
        "for each event, like an example's truth.json",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("simulated.csv"),
        metavar="FILE.csv",
        help="default: simulated.csv",
    )
    parser.add_argument("--duration", metavar="TIME", help='such as 200e-6 or "200 us"')
    parser.add_argument("--rate", metavar="RATE", help='such as 5e6 or "5 MHz"')
    parser.add_argument(
        "--noise", type=float, default=0.0, metavar="SHARE", help="white noise, of the overall RMS"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the noise")
    add_overwrite(parser, "the output file")


@on_all_ranks
def _run(options: argparse.Namespace, comm: Any) -> int:
    from mtinv_fx.io.tables.sources import read_sources
    from mtinv_fx.io.tables.waveforms import write_waveforms
    from mtinv_fx.workflow.inversion import load_case
    from mtinv_fx.workflow.simulation import simulate

    case, sources = load_case(options.case, need_records=False), read_sources(options.events)
    check_target(options.out, options.overwrite)
    with progress_bar(comm) as progress:
        record = simulate(
            case,
            sources,
            duration=_quantity("--duration", options.duration, "time"),
            rate=_quantity("--rate", options.rate, "frequency"),
            noise=options.noise,
            seed=abs(options.seed),
            comm=comm if case.specimen.dim == 3 else None,
            progress=progress,
        )
    if comm.rank == 0:
        write_waveforms(options.out, record)
        print(f"{len(record.traces)} channels of {case.waveforms.quantity} are in {options.out}")
    return 0


def _quantity(flag: str, text: str | None, kind: str) -> float | None:
    from mtinv_fx.io.text import located
    from mtinv_fx.io.units import parse_quantity

    if text is None:
        return None
    try:
        return float(text)
    except ValueError:
        with located(flag):
            return parse_quantity(text, kind)
