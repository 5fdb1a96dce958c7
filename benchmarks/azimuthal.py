"""The azimuthal route and the surveys, on the core of the bundled triaxial example."""

import json
import tempfile
import time
from dataclasses import replace

import numpy as np
from mpi4py import MPI

import mtinv_fx as mt
from mtinv_fx.io.store import Store
from mtinv_fx.runtime.progress import silent
from mtinv_fx.workflow.imaging.uniform import fit_surveys
from mtinv_fx.workflow.plan import shared_plan
from mtinv_fx.workflow.supply import supply_greens

from .cases import baseline, trials
from .harness import Figure, best_time, run_python

EXAMPLE = trials.EXAMPLES / "triaxial"
POINTS = np.random.default_rng(0).uniform([-0.014, -0.014, 0], [0.014, 0.014, 0.1], (200, 3))
# The top of the band in Hz, and the most that its fields may take in B and in GB.
BANDS = {200e3: (None, None), 400e3: (1.2, 2), 600e3: (None, None), 1e6: (17, 6)}


OIL = mt.Fluid(870, 1500)


def true_moduli():
    return json.loads((EXAMPLE / "truth.json").read_text())["moduli"]


def plan_to(top, comm=MPI.COMM_SELF, confined=False, **changes):
    """A `confined` core is in oil, between platens 70 mm wide whose pistons go on."""
    case = replace(mt.load_case(EXAMPLE / "case.toml"), learn=False, surveys=None, **changes)
    if confined:
        platens, ends = replace(case.specimen.platens, radius=0.035), ("bottom", "top")
        core = replace(case.specimen, platens=platens, fluid=OIL, absorbing=ends)
        case = replace(case, specimen=core)
    return shared_plan(replace(case, inversion=mt.Inversion(band=(80e3, top))), comm)


def fields_of(plan, store=None, comm=MPI.COMM_SELF):
    return supply_greens(plan.request, plan.strategy, store, comm, silent)[0]


def report_fields(top, folder, warm=False, confined=False):
    """Collective. Rank 0 prints what it measured, from a new process and an empty store."""
    comm, store = MPI.COMM_WORLD, Store(folder)
    if warm:
        fields_of(plan_to(120e3, comm), None, comm)
    plan, start = plan_to(top, comm, confined), time.perf_counter()
    fields = fields_of(plan, store, comm)
    seconds = time.perf_counter() - start

    def one_by_one():
        for point in POINTS[:, None]:
            fields.with_slopes(point, omega, source="moment_tensor", speed=1.0, by_speed=False)

    if comm.rank == 0:
        omega = plan.omega
        found = {
            "seconds": seconds,
            "point": best_time(one_by_one) / len(POINTS),
            "stored": sum(path.stat().st_size for path in store.folder.glob("*.npz")),
            "foreseen": [plan.strategy.seconds, plan.memory],
        }
        print(json.dumps(found))


def measure(top, ranks=1, warm=False, confined=False):
    with tempfile.TemporaryDirectory() as folder:
        code = f"import benchmarks.azimuthal as a; a.report_fields{top, folder, warm, confined}"
        done = run_python(code, ranks=ranks)
    return json.loads(done.output) | {"peak": done.peak_bytes}


def band(top):
    found, (most_time, most_memory) = measure(top), BANDS[top]
    seconds, memory = found["foreseen"]
    title = f"Green's functions at 80 to {top / 1e3:.0f} kHz"
    yield Figure(title, found["seconds"] / baseline(), "B", at_most=most_time)
    yield Figure("… peak memory", found["peak"] / 1e9, "GB", at_most=most_memory)
    yield Figure("… stored", found["stored"] / 1e9, "GB")
    yield Figure("… estimated time over measured", seconds / found["seconds"], "×")
    yield Figure("… estimated memory over measured", memory / found["peak"], "×")
    yield Figure("… one point with its slopes", 1e3 * found["point"], "ms")
    if top == 400e3:
        yield Figure("… such points in the time B", baseline() / found["point"], at_least=20000)
        speed_up = found["seconds"] / measure(top, ranks=2)["seconds"]
        yield Figure("… two ranks over one, each loading its libraries", speed_up, "×")
        one, two = (measure(top, ranks, warm=True)["seconds"] for ranks in (1, 2))
        yield Figure("… two ranks over one, once those are loaded", one / two, "×", at_least=1.8)


def confined():
    found, title = measure(400e3, confined=True), "In oil between wide platens, to 400 kHz"
    yield Figure(title, found["seconds"] / baseline(), "B", at_most=3)
    yield Figure("… peak memory", found["peak"] / 1e9, "GB", at_most=3)
    yield Figure("… stored", found["stored"] / 1e9, "GB")
    yield Figure("… estimated time over measured", found["foreseen"][0] / found["seconds"], "×")
    yield Figure("… one point with its slopes", 1e3 * found["point"], "ms")


def values_of(*plans):
    return np.array([fields_of(plan).at(POINTS, plan.omega) for plan in plans])


def difference(values):
    """Between two plans' values, in per cent, at the frequency where it is largest."""
    pairs = zip(*values, strict=True)
    return 100 * max(np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in pairs)


def accuracy():
    moduli = {key: value for key, value in true_moduli()[-1].items() if key != "time"}
    damaged = mt.Material.from_stiffness(
        **moduli, density=2650, axis=(0, 0, 1), q=50, q_frequency=250e3
    )
    split, whole = (
        plan_to(150e3, material=damaged, solver=mt.Solver(method=method, accuracy=0.002))
        for method in ("azimuthal", "stepped")
    )
    title = "Damaged core to 150 kHz: difference from the whole mesh"
    values, sensors = values_of(split, whole), [each.position for each in split.case.sensors]
    yield Figure(title, difference(values), "%")
    # Within a cell of a sensor, neither mesh resolves its near field.
    away = np.linalg.norm(POINTS[:, None] - sensors, axis=2).min(axis=1) >= 0.015
    title = "… at the points 15 mm or more from every sensor"
    yield Figure(title, difference(values[:, :, :, away]), "%", at_most=0.5)
    finer = plan_to(400e3, solver=mt.Solver(accuracy=0.003))
    title = "To 400 kHz: difference of the default from accuracy = 0.003"
    yield Figure(title, difference(values_of(plan_to(400e3), finer)), "%", at_most=2.5)


def repeated(surveys, count):
    """So many surveys, 100 s apart, which go through the example's stages."""
    records = {source.name: source.read() for source in surveys.records}
    stages, pairs = np.array_split(surveys.shots, len(true_moduli())), []
    for number in range(count):
        stage = stages[number * len(stages) // count]
        later = 100.0 * number - round(stage[0].time)
        for shot in stage:
            name, traces = f"{number}{shot.record}", records[shot.record].traces
            traces = {key: replace(each, start=each.start + later) for key, each in traces.items()}
            pairs.append((mt.Record(name, traces), mt.Shot(name, shot.sender, shot.time + later)))
    return mt.Surveys(*zip(*pairs, strict=True))


def surveys():
    def fit(case):
        plan, start = shared_plan(case, MPI.COMM_SELF), time.perf_counter()
        materials = [each.material for each in fit_surveys(plan, None, MPI.COMM_SELF, silent)]
        return materials, (time.perf_counter() - start) / baseline()

    case = mt.load_case(EXAMPLE / "case.toml")
    materials, cost = fit(case)
    yield Figure("The example's three surveys", cost, "B", at_most=2.5)
    pairs = list(zip(materials, true_moduli(), strict=True))
    for key in ("c11", "c13", "c33", "c44", "c66"):
        error = max(abs(getattr(found, key) / true[key] - 1) for found, true in pairs)
        most = None if key == "c13" else 2
        yield Figure(f"… largest error of {key}", 100 * error, "%", at_most=most)
    yield Figure("… largest error of Q", max(abs(2 * each.q - 100) for each in materials), "%")
    many = replace(case, surveys=repeated(case.surveys, 50))
    yield Figure("Fifty surveys", fit(many)[1], "B", at_most=2.5)


def run():
    yield Figure("B", baseline(), "s")
    yield from accuracy()  # first, since it may have to compile
    yield from surveys()
    yield from confined()
    for top in BANDS:
        yield from band(top)
