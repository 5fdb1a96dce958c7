"""Data from a randomly perturbed block, inverted as if it were uniform: the paper's section 5.6."""

import numpy as np
from _common import Demo, count

import mtinv_fx as mt
from mtinv_fx import paper
from mtinv_fx.paper import DAMPED_OMEGA, OMEGA, ROCK

demo = Demo(
    __doc__,
    seeds={"type": count, "help": "how many media to draw (default 20, or 1 on the paper's mesh)"},
    degree={"type": count, "default": 1, "help": "of the elements (default 1)"},
)
comm, options = demo.comm, demo.options
seeds = range(options.seeds or (1 if options.paper_mesh else 20))
mesh = (640 if options.paper_mesh else 80, options.degree)  # 80 has a cell for each value of τ

positions = np.array([(0.25, 0.25), (0.7, 0.2), (0.2, 0.8)])
tensors = np.array(
    [
        mt.mode_one(ROCK, angle=20, amplitude=0.03 + 0.05j),
        mt.mode_two(ROCK, angle=15, amplitude=0.05 + 0.03j),
        mt.cavitation(ROCK, amplitude=0.01 + 0.02j),
    ]
)
six = mt.biaxial([(0.4, 1.0), (0.6, 1.0), (0.0, 0.4), (0.0, 0.6), (1.0, 0.4), (1.0, 0.6)])
forty = mt.biaxial(paper.boundary_points(40))
# Which events happen, the sensors, and how many events are sought.
SETUPS = {"one": ([1], six, 2), "three": ([0, 1, 2], forty, 3)}
FREQUENCIES = {"real": OMEGA, "complex": DAMPED_OMEGA}
# Each row of the table: η in %, and what the paper reports for its single draw.
ROWS = {
    ("one", "real"): {0: "0, 0", 0.5: "10, 2", 1: "21, 11", 2: "51, 33"},
    ("one", "complex"): {2: ""},
    ("three", "real"): {1: "21, all located", 1.5: "36, one lost"},
    ("three", "complex"): {10: ""},
}


def spread(values):
    return "{:.1f} ({:.1f}–{:.1f})".format(*100 * np.quantile(values, [0.5, 0, 1]))


uniform, table = paper.block_model(*mesh), []
for (setup, frequency), etas in ROWS.items():
    (events, sensors, sought), omega = SETUPS[setup], FREQUENCIES[frequency]
    true = positions[events], tensors[events]
    experiment = paper.Experiment(uniform, sensors, omega)
    plain = uniform.wavefield(*true, omega)
    for eta, reported in etas.items():
        name, draws = f"{setup}_{frequency}_{eta:g}", []
        for seed in (seeds if eta else seeds[:1])[comm.rank :: comm.size]:
            medium = paper.RandomMedium(eta / 100, seed=seed)
            field = paper.block_model(*mesh, impedance=medium).wavefield(*true, omega)
            found = experiment.reconstruct(experiment.observe(field), sought).matched(true[0])
            error = paper.tensor_error(true[1], found.tensors[: len(events)]).max()
            located = np.allclose(found.positions[: len(events)], true[0])
            draws.append((seed, paper.noise_level(plain, field), error, located))
            if seed == 0:
                title = f"{setup.title()} at a {frequency} frequency, η = {eta:g}%, seed 0"
                demo.compare(f"{name}_seed_0", title, *true, found)
                demo.pictures[name] = paper.source_picture(*true, found, sensors)
        _, noise, errors, located = zip(*sorted(comm.allreduce(draws)), strict=True)
        demo.numbers[name] = {"noise": noise, "errors": errors, "located": located}
        summary = spread(noise), spread(errors), f"{sum(located)} of {len(located)}"
        table.append([setup, frequency, eta, *summary, reported])

title = "In %, as median (range); the worst event's ℰ. Data and model are on the same mesh."
demo.table(title, ["events", "frequency", "η", "𝒩", "ℰ", "located", "the paper's 𝒩, ℰ"], table)
if mesh == (80, 1):
    demo.say("\nThis mesh misses the resonance that the paper's block is close to, which flatters")
    demo.say("the real frequency. --degree 2 and --paper-mesh have it.")
demo.pictures["medium"] = paper.medium_picture(paper.RandomMedium(1.0))
demo.finish()
