"""With a release installed, writes small simulated cases to a folder, and inverts them there.

The arguments are the folder, and the names of the cases that suit the release.
"""

import json
import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import mtinv_fx as mt
from mtinv_fx.cli import main
from mtinv_fx.io.tables.waveforms import write_waveforms

COMMON = """
[material]
density = 2700
vp = 5400
vs = 3000
q = 50

[sensors]
file = "sensors.csv"

[waveforms]
files = "waveforms.csv"
quantity = "velocity"

[inversion]
band = [40e3, 120e3]
events = 1
"""
PLATE = '[specimen]\nshape = "rectangle"\nsize = [0.04, 0.03]\n' + COMMON
CORE = '[specimen]\nshape = "cylinder"\nradius = 0.01\nheight = 0.025\n' + COMMON
EDGES = [(7, 0), (31, 0), (40, 11), (28, 30), (9, 30), (0, 19)]
# With directions: a curved face's normals, and so the entry's name, vary with the processor.
TURNS = np.exp(2.4j * np.arange(8))
RIM = [(10 * t.real, 10 * t.imag, 2 + 3 * k, t.real, t.imag, 0) for k, t in enumerate(TURNS)]
CRACK = {"position": [0.017, 0.012], "moment_tensor": {"xx": 3, "xy": 1, "yy": -1}}
SLIP = {
    "position": [0.003, 0.002, 0.011],
    "moment_tensor": dict(xx=1, xy=2, xz=0, yy=0, yz=-1, zz=3),
}
DIRECT = 'frequencies = 8\nregion = [[0.012, 0.008], [0.02, 0.015]]\n[solver]\nmethod = "direct"\n'
REGION = "region = [[0.001, 0.001, 0.009], [0.005, 0.004, 0.012]]\n"
PLATENS = "platens = { length = 0.005, density = 7850, vp = 5900, vs = 3200 }\n"
ROUND = CORE.replace("\n\n[material]", f"\n{PLATENS}\n[material]\nq_frequency = 80e3")
BOX = '[specimen]\nshape = "box"\nsize = [0.02, 0.02, 0.025]\norigin = [-0.01, -0.01, 0]\n' + COMMON
SIDES = [(10 * n.real, 10 * n.imag, n) for n in 1j ** np.arange(8)]
FACES = [
    (x + 4 * n.imag, y - 3 * n.real, 2 + 3 * k, n.real, n.imag, 0)
    for k, (x, y, n) in enumerate(SIDES)
]
WHOLE_TEST = PLATE.replace('"waveforms.csv"', '"event*.csv"').replace(
    '"sensors.csv"',
    '"sensors.csv"\nlearn = true\n\n[surveys]\nfiles = "shot_*.csv"\ntable = "shots.csv"',
)
CASES = {
    "reduced": (PLATE, EDGES, CRACK),
    "direct": (PLATE + DIRECT, EDGES, CRACK),
    "core": (CORE + REGION, RIM, SLIP),
    "azimuthal": (ROUND + REGION + '[solver]\nmethod = "azimuthal"\n', RIM, SLIP),
    "stepped": (BOX + REGION + '[solver]\nmethod = "stepped"\n', FACES, SLIP),
    "learned": (WHOLE_TEST, EDGES, CRACK),
}


def record_a_whole_test():
    """Four events besides the one in truth.json, and a shot from each sensor."""
    case, rng = mt.load_case("case.toml", need_records=False), np.random.default_rng(0)
    rows, timing = ["record,sender,time_s"], {"origin_time": 20e-6, "pulse_width": 2e-6}

    def write(name, source):
        record = mt.simulate(case, [source], duration=150e-6, rate=1e6, noise=0.01)
        size = max(abs(trace.samples).max() for trace in record.traces.values())
        traces = {
            n: replace(t, samples=(t.samples / size).round(4)) for n, t in record.traces.items()
        }
        write_waveforms(f"{name}.csv", replace(record, traces=traces))

    write("event0", mt.Source(CRACK["position"], moment_tensor=[[3, 1], [1, -1]], **timing))
    for number in range(1, 5):
        tensor, place = rng.standard_normal((2, 2)), rng.uniform(0.005, [0.035, 0.025])
        write(f"event{number}", mt.Source(place, moment_tensor=tensor + tensor.T, **timing))
    normals = [(0, -1), (0, -1), (1, 0), (0, 1), (0, 1), (-1, 0)]
    for sensor, normal in zip(case.sensors, normals, strict=True):
        write(f"shot_{sensor.name}", mt.Source(sensor.position, impulse=normal, **timing))
        rows.append(f"shot_{sensor.name},{sensor.name},14e-6")
    Path("shots.csv").write_text("\n".join([*rows, ""]))


root = Path(sys.argv[1]).resolve()
for name in sys.argv[2:]:
    text, places, event = CASES[name]
    (root / name).mkdir()
    os.chdir(root / name)
    Path("case.toml").write_text(text)
    header = "name,x_mm,y_mm" + ",z_mm,nx,ny,nz" * (places is not EDGES)
    rows = [",".join([f"S{k}", *(f"{x:.4f}" for x in place)]) for k, place in enumerate(places)]
    Path("sensors.csv").write_text("\n".join([header, *rows, ""]))
    timed = event | {"origin_time": 20e-6, "pulse_width": 2e-6}
    Path("truth.json").write_text(json.dumps({"events": [timed]}))
    simulate = "simulate case.toml --events truth.json --out waveforms.csv --noise 0.01 --seed 1"
    if name == "learned":
        record_a_whole_test()
    else:
        assert main([*simulate.split(), "--rate", "1e6", "--duration", "150e-6"]) == 0
    assert main(["invert", "case.toml", "--cache", "store", "--out", "saved"]) == 0
    result = Path("saved/result.json")  # it names the case file: leave out this machine's part
    result.write_text(result.read_text().replace(f"{root}/", ""))
