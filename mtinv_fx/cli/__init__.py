"""The `mtinv-fx` command. Nothing heavy loads until a subcommand runs."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Sequence

from mtinv_fx.model.errors import describe_failure

from . import (
    analysing,
    checking,
    examples,
    exporting,
    inverting,
    pictures,
    sensors,
    simulating,
    storing,
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 on success, 2 for bad input and 1 otherwise."""
    options = _parser().parse_args(arguments)
    try:
        return int(options.run(options))
    except KeyboardInterrupt:
        _complain("interrupted. Finished records are kept: run the same command to go on")
        os._exit(1)  # MPI's own shutdown would wait for ranks that are still in a collective call
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        if os.environ.get("MTINV_FX_DEBUG"):
            raise
        message, status = describe_failure(error)
        if options.speaks:
            _complain(f"error: {message}")
        return status


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mtinv-fx",
        description="Locations and moment tensors of acoustic emission, from full waveforms.",
        epilog="To start: mtinv-fx example block2d block2d && mtinv-fx invert block2d/case.toml",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    parser.set_defaults(speaks=True)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (
        inverting,
        checking,
        simulating,
        examples,
        analysing,
        pictures,
        exporting,
        sensors,
        storing,
    ):
        module.add_commands(commands)
    return parser


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"mtinv-fx {version('mtinv-fx')}")
        parser.exit()


def _complain(text: str) -> None:
    print(f"mtinv-fx: {text}", file=sys.stderr, flush=True)
