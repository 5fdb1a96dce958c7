"""Two cracks and a cavitation at once, from six biaxial sensors: the paper's section 5.4."""

from _common import Demo

import mtinv_fx as mt
from mtinv_fx import paper
from mtinv_fx.paper import OMEGA, ROCK

routes = {"choices": ["auto", "canonical", "reciprocity"], "default": "auto"}
demo = Demo(__doc__, route=routes | {"help": "solve for each trial dipole, or for each channel"})
comm = demo.comm

positions = [(0.25, 0.25), (0.7, 0.2), (0.2, 0.8)]
tensors = [
    mt.mode_one(ROCK, angle=20, amplitude=0.03 + 0.05j),
    mt.mode_two(ROCK, angle=15, amplitude=0.05 + 0.03j),
    mt.cavitation(ROCK, amplitude=0.01 + 0.02j),
]
sensors = mt.biaxial([(0.4, 1.0), (0.6, 1.0), (0.0, 0.4), (0.0, 0.6), (1.0, 0.4), (1.0, 0.6)])

# As in the paper, one mesh makes both the data and the Green's functions.
divisions, degree = (640, 1) if demo.options.paper_mesh else (20, 4)
model = paper.block_model(divisions, degree, comm=comm)
field = model.wavefield(positions, tensors, OMEGA)
experiment = paper.Experiment(model, sensors, OMEGA, route=demo.options.route, comm=comm)
found = experiment.reconstruct(experiment.observe(field), n_events=3)
title = f"Pinned block; data and model on the same mesh ({model.unknowns:,} unknowns)"
demo.compare("same_mesh", title, positions, tensors, found)
demo.pictures["sources"] = paper.source_picture(positions, tensors, found, sensors)
demo.pictures["wavefield"] = paper.wavefield_picture(field)

demo.compare_on_finer_data(positions, tensors, sensors)
demo.finish()
