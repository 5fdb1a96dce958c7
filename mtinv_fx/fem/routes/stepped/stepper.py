"""Leapfrog steps of a few channels at once, and the longest step that is stable.

    M (u⁺ − 2u + u⁻)/Δt² + D (u⁺ − u⁻)/2Δt + K u = f

is stepped with p = (M − D Δt/2)(u − u⁻)/Δt², which loses fewer digits than u⁻ would:

    q = p + f − K u,    u⁺ = u + Δt² (M + D Δt/2)⁻¹ q,    p⁺ = (M − D Δt/2)(M + D Δt/2)⁻¹ q.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from mtinv_fx.fem.backend import dolfinx
from mtinv_fx.model.arrays import Floats

from .body import Body
from .kernel import FLAGS, Sweep, across_lanes, aligned_zeros, lines_needed, load_kernel

_LANCZOS_STEPS = 40
_SAFETY = 0.975  # Lanczos comes from below


class Stepper:
    """Collective. `u` and `p` are (rows, floats), by channel and then by axis, in the body's units.

    A node's row is `rows[node]`. First come the nodes that the kernel advances, in the order in
    which it is done with them. Then come those with dashpots or on several ranks, then the ghosts.
    """

    def __init__(self, body: Body, channels: int, flags: tuple[str, ...] = FLAGS) -> None:
        self.body, self.channels = body, channels
        coefficients, per_cell = body.coefficients, body.dofmap.shape[1]
        self._kernel = load_kernel(coefficients.definitions(channels), flags)
        self.lanes = lanes = self._kernel.lanes()
        batches, record = -(-len(body.cells) // lanes), 4 * -(-body.dim * channels // 4)
        dofmap = np.pad(body.dofmap, ((0, batches * lanes - len(body.cells)), (0, 0)), mode="edge")
        dofmap = dofmap.reshape(batches, lanes, per_cell).swapaxes(1, 2)
        stage = np.zeros(body.size, dtype=np.int64)
        for batch, nodes in enumerate(dofmap):
            stage[nodes] = batch
        stage[body.shared] = stage[body.absorbing] = batches
        stage[body.owned :] = batches + 1
        self._nodes = np.argsort(stage, kind="stable")
        self.rows = np.argsort(self._nodes)
        finished = np.searchsorted(stage[self._nodes], np.arange(batches + 1))
        self._late = slice(int(finished[-1]), body.owned)
        self.u, self.p = aligned_zeros(body.size, record), aligned_zeros(body.size, record)
        self._gain, self._keep = aligned_zeros(body.size), aligned_zeros(body.size)
        self._blocks = aligned_zeros(body.owned - self._late.start, 2, body.dim, 4)
        offsets = np.ascontiguousarray(record * self.rows[dofmap], dtype=np.uint32)
        self._arrays = [  # in the order of the structure, and kept alive here
            offsets,
            across_lanes(coefficients.metric, lanes),
            across_lanes(coefficients.moduli, lanes),
            finished.astype(np.int64),
            *lines_needed(offsets, record),
            self._gain,
            self._keep if body.drag.any() else None,
            self.u,
            self.p,
            aligned_zeros(record + 2 * body.dim, per_cell | 1, lanes),
        ]
        self._sweep = Sweep(batches, *(a if a is None else a.ctypes.data for a in self._arrays))
        late = self.u[self._late], self.p[self._late], self._blocks
        self._late_arguments = *(array.ctypes.data for array in late), len(self._blocks)
        self._post = None
        if body.comm.size > 1:
            self._post = dolfinx.la.vector(body.nodes, record, dtype=np.float32)
            self._letters = self._post.array.reshape(-1, record)
            self._shared = np.flatnonzero(body.shared[: body.owned])
            self._shared_rows = self.rows[self._shared]

    def start(self, step: float, impedance: float = 1.0) -> None:
        """From rest, with steps of Δt = `step` and a factor `impedance` on the dashpots."""
        body, late = self.body, self._nodes[self._late]
        self.u[:] = self.p[:] = 0.0
        half = impedance * step / 2
        heavier = body.mass + half * body.drag
        self._gain[:] = (step**2 * body.free / heavier)[self._nodes]
        self._keep[:] = (2 * body.mass / heavier - 1)[self._nodes]
        mass = body.mass[late, None, None] * np.eye(body.dim)
        drag = half * body.drag[late, None, None] * np.eye(body.dim)
        drag[self.rows[body.absorbing] - self._late.start] += half * body.dashpots
        inverse = np.linalg.inv(mass + drag) * body.free[late, None, None]
        blocks = np.stack([step**2 * inverse, (mass - drag) @ inverse], axis=1)
        self._blocks[..., : body.dim] = blocks.swapaxes(2, 3)

    def step(self) -> None:
        """Collective. Any load has been added to `p` at the owned nodes."""
        self._kernel.sweep(self._sweep, 1)
        self._collect_forces()
        self._kernel.advance_by_blocks(*self._late_arguments)
        self._update_ghosts()

    def stiffness_times(self, values: Floats) -> Floats:
        """Collective. K times `values` (owned nodes, columns), for up to dim × channels columns."""
        body, columns = self.body, slice(values.shape[1])
        rows = self.rows[: body.owned]
        self.u[rows, columns], self.p[:] = values, 0.0
        self._update_ghosts()
        self._kernel.sweep(self._sweep, 0)
        self._collect_forces()
        return -body.weights[: body.owned, None] * self.p[rows, columns]

    def longest_step(self) -> float:
        """Collective. A little under 2/ω for the highest mode, which Lanczos's method finds."""
        body, owned = self.body, slice(self.body.owned)
        scale = (body.free / np.sqrt(body.mass * body.weights))[owned, None]
        # Drawn by cell, so that the step is the same on any number of ranks.
        noise = np.random.default_rng(0).random(body.space.dofmap.shape, dtype=np.float32) - 0.5
        drawn = [body.summed(np.roll(noise[body.cells], k, axis=1)) for k in range(body.dim)]
        vector = np.stack(drawn, axis=1)[owned] * body.free[owned, None]
        earlier, diagonal, beside = np.zeros_like(vector), [], []
        for _ in range(_LANCZOS_STEPS):
            beside.append(np.sqrt(body.comm.allreduce(np.vdot(vector, vector))))
            vector /= beside[-1]
            image = scale * self.stiffness_times(scale * vector)
            diagonal.append(body.comm.allreduce(np.vdot(vector, image)))
            earlier, vector = vector, image - diagonal[-1] * vector - beside[-1] * earlier
        return float(_SAFETY * 2 / np.sqrt(eigvalsh_tridiagonal(diagonal, beside[1:])[-1]))

    def _collect_forces(self) -> None:
        if self._post is not None:
            ghosts = slice(self.body.owned, None)
            self._letters[ghosts], self._letters[self._shared] = self.p[ghosts], 0.0
            self._post.scatter_reverse(dolfinx.la.InsertMode.add)
            self.p[self._shared_rows] += self._letters[self._shared]
            self.p[ghosts] = 0.0

    def _update_ghosts(self) -> None:
        if self._post is not None:
            self._letters[self._shared] = self.u[self._shared_rows]
            self._post.scatter_forward()
            self.u[self.body.owned :] = self._letters[self.body.owned :]
