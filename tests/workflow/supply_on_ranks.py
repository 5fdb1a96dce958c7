"""Run on three ranks by test_supply.py. Prints which file each rank maps, in each situation."""

import json
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
from mpi4py import MPI

from mtinv_fx.io.store import Store
from mtinv_fx.workflow import supply

comm, folder, KEY = MPI.COMM_WORLD, Path(sys.argv[1]), "0" * 32
BASIS, seen = np.arange(1e5), {}


def observe(name, store):
    computed = []

    def compute():
        computed.append(True)
        return {"basis": BASIS + comm.rank}

    arrays, warnings = supply.supply_arrays(KEY, compute, store, comm)
    assert np.array_equal(arrays["basis"], BASIS)
    file = None
    for region in psutil.Process().memory_maps(grouped=False):
        low, high = (int(end, 16) for end in region.addr.split("-"))
        if low <= arrays["basis"].ctypes.data < high and "greens-" in region.path:
            file = region.path.removesuffix(" (deleted)")
    seen[name] = {"files": comm.gather(file), "computed": bool(computed)}
    seen[name]["warnings"] = comm.gather(warnings)


@contextmanager
def two_machines(comm):
    yield comm.Split(min(comm.rank, 1), comm.rank)


if comm.rank == 0:
    (folder / "file").touch()
    (folder / "plain").mkdir()
    np.savez(
        Store(folder / "plain").path(KEY), format_version=1, key=KEY, names=["basis"], basis=BASIS
    )
    Store(folder / "disk1").save(KEY, {"basis": -BASIS})
comm.Barrier()
observe("empty", Store(folder / "store"))
observe("stored", Store(folder / "store"))
observe("none", None)
observe("unwritable", Store(folder / "file" / "store"))
observe("unaligned", Store(folder / "plain"))
supply.same_machine = two_machines
observe("common disk", Store(folder / "store"))
observe("own disks", Store(folder / f"disk{min(comm.rank, 1)}"))
supply._SCRATCH_FOLDERS = (str(folder / "file"),)
observe("no scratch", None)
if comm.rank == 0:
    print(json.dumps(seen))
