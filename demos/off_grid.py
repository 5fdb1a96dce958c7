"""Two cracks between the trial points, sought as three events: the paper's section 5.5."""

import numpy as np
from _common import Demo

import mtinv_fx as mt
from mtinv_fx import paper
from mtinv_fx.paper import OMEGA, ROCK

demo = Demo(__doc__)
comm = demo.comm

tensors = [
    mt.mode_one(ROCK, angle=20, amplitude=0.05 + 0.03j),
    mt.mode_two(ROCK, angle=15, amplitude=0.03 + 0.05j),
]
sensors = mt.biaxial(paper.boundary_points(16))

# One mesh makes both the data and the Green's functions.
divisions, degree = (512, 1) if demo.options.paper_mesh else (20, 4)
model = paper.block_model(divisions, degree, comm=comm)
experiment = paper.Experiment(model, sensors, OMEGA, comm=comm)

# The paper says that its sources lie on the eighth grid. These nodes are nearest to its table's.
positions = np.array([(393, 301), (743, 379)]) / 1024
data = experiment.observe(model.wavefield(positions, tensors, OMEGA))
levels = experiment.refine_grid(data, n_events=3, levels=8)
fixed = experiment.refine_grid(data, n_events=3, levels=8, recentre=False)
rows = [
    [n, len(ours.points), f"{ours.psi:.8f}", f"{ours.residual:.1e}", f"{theirs.residual:.1e}"]
    for n, (ours, theirs) in enumerate(zip(levels, fixed, strict=True), start=1)
]
demo.table("Grids", ["level", "points", "Ψ*", "residual", "without recentring"], rows)
psi = demo.numbers["psi"] = [level.psi for level in levels]
demo.compare("level_7", "Level 7", positions, tensors, levels[6])
demo.compare("level_8", "Level 8", positions, tensors, levels[7])
demo.compare("fixed", "Level 8 without recentring, as in the paper", positions, tensors, fixed[7])

n = np.arange(1, 9)
residuals = {
    "with recentring": (n, [level.residual for level in levels]),
    "without": (n, [level.residual for level in fixed]),
}
demo.pictures |= {
    "grids": paper.grid_picture(positions, levels[:4]),
    "sources_level_7": paper.source_picture(positions, tensors, levels[6], sensors),
    "sources_level_8": paper.source_picture(positions, tensors, levels[7], sensors),
    "psi": paper.Chart("level n", "Ψ*", {"with recentring": (n, psi)}),
    "residual": paper.Chart("level n", "‖residual‖ / ‖data‖", residuals, logarithmic=True),
}

# The table's own coordinates lie on no grid. Continuous refinement needs none, but it does need a
# strain that varies within each cell, which the paper's linear elements lack.
model = paper.block_model(20, 4, comm=comm)
experiment = paper.Experiment(model, sensors, OMEGA, comm=comm)
positions = [(0.3837, 0.2939), (0.7257, 0.3700)]
data = experiment.observe(model.wavefield(positions, tensors, OMEGA))
levels = experiment.refine_grid(data, n_events=3, levels=8)
found = experiment.refine(data, start=experiment.reconstruct(data, n_events=3))
demo.compare("table_level_8", "Sources on no grid: level 8", positions, tensors, levels[7])
demo.compare("continuous", "Sources on no grid: continuous refinement", positions, tensors, found)
demo.pictures["sources_continuous"] = paper.source_picture(positions, tensors, found, sensors)
demo.finish()
