"""`mtinv-fx cache`."""

from __future__ import annotations

import argparse

from .common import Commands, add_cache, add_command, on_first_rank


def add_commands(commands: Commands) -> None:
    summary = "show the size of the store of Green's functions, or clear it"
    parser = add_command(commands, "cache", _run, summary)
    add_cache(parser)
    parser.add_argument("--clear", action="store_true", help="delete the stored entries")


@on_first_rank
def _run(options: argparse.Namespace) -> int:
    from mtinv_fx.io.store import Store

    store = Store(options.cache)
    sizes = [path.stat().st_size for path in store.files()]
    if options.clear:
        store.clear()
    verb = "Deleted" if options.clear else "Stored:"
    print(
        f"{verb} {len(sizes)} set(s) of Green's functions, {sum(sizes) / 1e6:,.1f} MB, "
        f"in {store.folder}"
    )
    return 0
