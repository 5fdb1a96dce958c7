"""What the demos share: their options, and the output that rank 0 alone prints and writes."""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
from mpi4py.run import set_abort_status
from threadpoolctl import threadpool_limits

import mtinv_fx as mt
from mtinv_fx import paper


class Demo:
    """One run. Each of `extra` is a further option: the keywords of `add_argument`."""

    def __init__(self, description, *, paper_mesh=True, **extra):
        name = Path(sys.argv[0]).stem
        parser = argparse.ArgumentParser(description=description)
        add = parser.add_argument
        add("--out", type=Path, default=Path("results", name), metavar="DIR", help="for the files")
        add("--show", action="store_true", help="also open the pictures in windows")
        add("--no-pictures", action="store_true", help="write only the numbers")
        if paper_mesh:
            add("--paper-mesh", action="store_true", help="use the paper's own linear mesh (slow)")
        for option, keywords in extra.items():
            add(f"--{option}", **keywords)
        self.options, self.numbers, self.pictures = parser.parse_args(), {}, {}
        sys.excepthook = _end_all_ranks
        threadpool_limits(1)  # ranks are the parallelism
        try:
            self.comm = paper.world()
        except mt.InputError as error:
            parser.error(str(error))
        problem = self.comm.bcast(_make(self.options.out) if self.comm.rank == 0 else None)
        if problem:
            parser.exit(2, problem if self.comm.rank == 0 else None)

    def say(self, text=""):
        if self.comm.rank == 0:
            print(text, flush=True)

    def table(self, title, header, rows):
        rows = [header, *([str(cell) for cell in row] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        self.say("\n".join(["", title, *("  " + line for line in lines)]))

    def compare(self, key, title, positions, tensors, found):
        """Print true against recovered events, and keep the numbers under `key`."""
        found, count = found.matched(positions), len(positions)
        distances = np.linalg.norm(found.positions[:count] - positions, axis=1)
        errors = paper.tensor_error(tensors, found.tensors[:count])
        weakest = np.linalg.norm(tensors, axis=(1, 2)).min()
        spare = np.linalg.norm(found.tensors[count:], axis=(1, 2)) / weakest
        verdicts = [f"{d:.1e} away, ℰ = {e:.1e}" for d, e in zip(distances, errors, strict=True)]
        verdicts += [f"{share:.1e} of the weakest true event" for share in spare]
        rows = []
        for event, verdict in enumerate(verdicts):
            if event < count:
                rows.append([f"{event + 1} true", *_cells(positions[event], tensors[event]), ""])
            cells = _cells(found.positions[event], found.tensors[event])
            rows.append([f"{event + 1} found", *cells, verdict])
        self.table(title, ["event", "position", "Mxx", "Myy", "Mxy", ""], rows)
        self.numbers[key] = {
            "positions": found.positions,
            "distances": distances,
            "tensor_errors": errors,
            "spare_strengths": spare,
            "psi": found.psi,
        }

    def compare_on_finer_data(self, positions, tensors, sensors):
        """A fair test takes its data from another discretisation. That needs a problem which
        converges: no pinned points, and a complex frequency."""
        block, omega = paper.FREE_BLOCK, paper.DAMPED_OMEGA
        model = paper.block_model(20, 4, block=block, comm=self.comm)
        finer = paper.block_model(23, 5, block=block, comm=self.comm)
        experiment = paper.Experiment(model, sensors, omega, comm=self.comm)
        data = experiment.observe(finer.wavefield(positions, tensors, omega))
        found = experiment.reconstruct(data, n_events=len(positions))
        sizes = f"data from {finer.unknowns:,} unknowns, model of {model.unknowns:,}"
        self.compare("finer_data", f"Free, damped block; {sizes}", positions, tensors, found)
        self.pictures["sources_finer_data"] = paper.source_picture(
            positions, tensors, found, sensors, block=block
        )

    def finish(self):
        """Write the numbers, and only then draw."""
        if self.comm.rank != 0:
            return
        out = self.options.out
        text = json.dumps({"format_version": 1} | self.numbers, indent=1, default=_plain)
        (out / "numbers.json").write_text(text)
        if not self.options.no_pictures:
            for warning in paper.save_pictures(self.pictures, out, show=self.options.show):
                print(f"warning: {warning}", file=sys.stderr)
        self.say(f"\nFiles are in {out}")


def count(text):
    """The type of an option that counts something."""
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)


def _cells(position, tensor):
    entries = np.round([tensor[0, 0], tensor[1, 1], tensor[0, 1]], 5) + 0
    return [
        "({:.5f}, {:.5f})".format(*position),
        *(f"{m.real: .5f}{m.imag:+.5f}i" for m in entries),
    ]


def _plain(value):
    return value.tolist()


def _make(folder):
    """A message if the folder cannot be made."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        return f"--out {folder} cannot be made: {error.strerror}\n"
    return None


def _end_all_ranks(kind, error, traceback):
    """Otherwise the others would wait for ever for a rank that has failed."""
    sys.__excepthook__(kind, error, traceback)
    set_abort_status(1)
