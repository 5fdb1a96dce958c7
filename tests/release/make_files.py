"""With a release installed, writes small simulated cases to a folder, and inverts them there."""

import json
import os
import sys
from pathlib import Path

import numpy as np

from mtinv_fx.cli import main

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
CASES = {
    "reduced": (PLATE, EDGES, CRACK),
    "direct": (PLATE + DIRECT, EDGES, CRACK),
    "core": (CORE + "region = [[0.001, 0.001, 0.009], [0.005, 0.004, 0.012]]\n", RIM, SLIP),
}

root = Path(sys.argv[1]).resolve()
for name, (text, places, event) in CASES.items():
    (root / name).mkdir()
    os.chdir(root / name)
    Path("case.toml").write_text(text)
    header = "name,x_mm,y_mm" + ",z_mm,nx,ny,nz" * (places is RIM)
    rows = [",".join([f"S{k}", *(f"{x:.4f}" for x in place)]) for k, place in enumerate(places)]
    Path("sensors.csv").write_text("\n".join([header, *rows, ""]))
    timed = event | {"origin_time": 20e-6, "pulse_width": 2e-6}
    Path("truth.json").write_text(json.dumps({"events": [timed]}))
    simulate = "simulate case.toml --events truth.json --out waveforms.csv --noise 0.01 --seed 1"
    assert main([*simulate.split(), "--rate", "1e6", "--duration", "150e-6"]) == 0
    assert main(["invert", "case.toml", "--cache", "store", "--out", "saved"]) == 0
    result = Path("saved/result.json")  # it names the case file: leave out this machine's part
    result.write_text(result.read_text().replace(f"{root}/", ""))
