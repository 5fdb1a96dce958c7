"""`python -m benchmarks [NAME...]`: measure, print a Markdown table, fail on a missed target.

A benchmark is a module in this folder whose `run()` returns or yields `harness.Figure`s.
"""

import argparse
import importlib
import os
import re
import sys
from pathlib import Path

from benchmarks.harness import ONE_THREAD


def available() -> list[str]:
    # Found by their text, so that running one benchmark does not load the others' libraries.
    modules = sorted(Path(__file__).parent.glob("*.py"))
    return [path.stem for path in modules if re.search(rb"^def run\(", path.read_bytes(), re.M)]


def main() -> int:
    known = available()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(known)}")
    names = parser.parse_args().names or known
    if unknown := [name for name in names if name not in known]:
        parser.error(f"no benchmark '{unknown[0]}'; known: {', '.join(known)}")

    os.environ.update(ONE_THREAD)  # before any benchmark loads NumPy
    all_met = True
    for name in names:
        print(f"\n## {name}\n\n| Figure | Measured | Target | Met |\n|---|---|---|---|", flush=True)
        for figure in importlib.import_module(f"benchmarks.{name}").run():
            print(figure.row(), flush=True)
            all_met &= figure.met
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
