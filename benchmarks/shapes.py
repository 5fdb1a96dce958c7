"""Bodies with cuts, stated in the case file and read from STEP: a notched beam, a drilled cube."""

import json
import tempfile
from pathlib import Path

import gmsh
import numpy as np

import mtinv_fx as mt
from mtinv_fx.io.tables.waveforms import write_waveforms

from .cases import baseline, invert, recordings
from .harness import Figure

SIDE, RADIUS, DEPTH = 150.0, 6.0, 75.0  # mm
HOLE = f"""shape = "box"
size = [0.15, 0.15, 0.15]
[[specimen.cuts]]
shape = "cylinder"
radius = "{RADIUS} mm"
start = ["75 mm", "75 mm", "{SIDE - DEPTH} mm"]
end = ["75 mm", "75 mm", "{SIDE} mm"]"""
CUBE = """
[specimen]
{}
[material]
density = 2650
vp = 5200
vs = 3000
q = 60
[sensors]
file = "sensors.csv"
[waveforms]
files = "event.csv"
quantity = "velocity"
[inversion]
band = ["30 kHz", "140 kHz"]
"""
SOURCE = mt.Source(
    (0.088, 0.07, 0.081),
    moment_tensor=np.array([[1.0, 0.3, 0.0], [0.3, 0.2, -0.6], [0.0, -0.6, 0.4]]),
    origin_time=40e-6,
    pulse_width=2e-6,
)


def write_cube(folder):
    """Its two case files, with one simulated record. One of the 16 sensors is in the hole."""
    rng, rows = np.random.default_rng(0), ["name,x_mm,y_mm,z_mm", f"S15,{75 - RADIUS},75,110"]
    for number in range(15):
        place = rng.choice([-1, 1], 3) * rng.uniform(0.1, 0.35, 3) + 0.5
        place[number % 3] = number // 3 % 2
        rows.append(",".join([f"S{number}", *(f"{x:.1f}" for x in SIDE * place)]))
    (folder / "sensors.csv").write_text("\n".join(rows))
    (folder / "cuts.toml").write_text(CUBE.format(HOLE))
    (folder / "cad.toml").write_text(CUBE.format('geometry = "cube.step"'))
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    occ = gmsh.model.occ
    hole = occ.addCylinder(75, 75, SIDE, 0, 0, -DEPTH, RADIUS)
    occ.cut([(3, occ.addBox(0, 0, 0, SIDE, SIDE, SIDE))], [(3, hole)])
    occ.synchronize()
    gmsh.write(str(folder / "cube.step"))
    gmsh.finalize()
    case = mt.load_case(folder / "cuts.toml", need_records=False)
    write_waveforms(folder / "event.csv", mt.simulate(case, [SOURCE], noise=0.03))


def whole_run(title, case, out, most_time, most_memory=None):
    done = invert(case, out, out / "store")
    yield Figure(f"{title}: time", done.seconds / baseline(), "B", at_most=most_time)
    yield Figure("… peak memory", done.peak_bytes / 1e9, "GB", at_most=most_memory)
    return mt.load_result(out)


def cube(folder):
    write_cube(folder)
    for name, limits in (("cuts", (12, 6)), ("cad", (35, 8))):
        title = f"Cube with a blind hole to 140 kHz, {name}.toml"
        result = yield from whole_run(title, folder / f"{name}.toml", folder / name, *limits)
        (event,) = result.events
        miss = 1e3 * np.linalg.norm(np.subtract(event.position, SOURCE.position))
        angle = mt.tensor_angle(event.moment_tensor, SOURCE.moment_tensor)
        yield Figure("… error of position", miss, "mm", at_most=0.5)
        yield Figure("… error of the tensor", angle, "°", at_most=3)


def beam(folder):
    truth = json.loads((recordings("beam") / "truth.json").read_text())["records"]
    for name, most_time in (("case", 7), ("cad", 20)):
        case = recordings("beam") / f"{name}.toml"
        result = yield from whole_run(f"Notched beam, {name}.toml", case, folder / name, most_time)
        errors = [beam_errors(r.events, *truth[r.name]["events"]) for r in result.records]
        miss, angle = np.median(errors, axis=0)
        reliable = sum(event.reliable for event in result.events) / len(truth)
        yield Figure("… median distance", miss, "mm", at_most=1.1)
        yield Figure("… median angle", angle, "°", at_most=6)
        yield Figure("… reliable", 100 * reliable, "%", at_least=85)


def beam_errors(events, true):
    """In mm and degrees."""
    if not events:
        return np.inf, np.inf
    tensor = [[true["moment_tensor"]["".join(sorted(a + b))] for a in "xyz"] for b in "xyz"]
    miss = np.linalg.norm(np.subtract(events[0].position, true["position"]))
    return 1e3 * miss, mt.tensor_angle(events[0].moment_tensor, np.array(tensor))


def run():
    yield Figure("B", baseline(), "s")
    for part in (beam, cube):
        with tempfile.TemporaryDirectory() as name:
            yield from part(Path(name))
