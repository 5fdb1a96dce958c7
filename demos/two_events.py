"""A mode I and a mode II crack at once, from four biaxial sensors: the paper's section 5.3."""

from _common import Demo

import mtinv_fx as mt
from mtinv_fx import paper
from mtinv_fx.paper import OMEGA, ROCK

demo = Demo(__doc__)
comm = demo.comm

positions = [(0.2, 0.2), (0.7, 0.2)]
tensors = [
    mt.mode_one(ROCK, angle=20, amplitude=0.05 + 0.03j),
    mt.mode_two(ROCK, angle=15, amplitude=0.03 + 0.05j),
]
# The four of the paper's table. The two of its text would give 4 data for 6 unknowns.
sensors = mt.biaxial([(0.0, 1.0), (0.4, 1.0), (0.6, 1.0), (1.0, 1.0)])

# As in the paper, one mesh makes both the data and the Green's functions.
divisions, degree = (640, 1) if demo.options.paper_mesh else (20, 4)
model = paper.block_model(divisions, degree, comm=comm)
field = model.wavefield(positions, tensors, OMEGA)
experiment = paper.Experiment(model, sensors, OMEGA, comm=comm)
found = experiment.reconstruct(experiment.observe(field), n_events=2)
title = f"Pinned block; data and model on the same mesh ({model.unknowns:,} unknowns)"
demo.compare("same_mesh", title, positions, tensors, found)
demo.pictures["sources"] = paper.source_picture(positions, tensors, found, sensors)
demo.pictures["wavefield"] = paper.wavefield_picture(field)

demo.compare_on_finer_data(positions, tensors, sensors)
demo.finish()
