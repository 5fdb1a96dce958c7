"""Leapfrog steps of a few channels at once, and the longest step that is stable.

    M (u⁺ − 2u + u⁻)/Δt² + D (u⁺ − u⁻)/2Δt + K u = f

is stepped with p = (M − D Δt/2)(u − u⁻)/Δt², which loses fewer digits than u⁻ would:

    q = p + f − K u,    u⁺ = u + Δt² (M + D Δt/2)⁻¹ q,    p⁺ = (M − D Δt/2)(M + D Δt/2)⁻¹ q.

At the nodes of a finer level (see `levels`), its own steps under q give the move δ = u⁺ − u, and
then p⁺ = q − D δ/Δt.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from mtinv_fx.fem.backend import dolfinx
from mtinv_fx.model.arrays import Floats, Indices

from .body import Body
from .cells.levels import inner_loads
from .kernel import FLAGS, Sweep, across_lanes, aligned_zeros, lines_needed, load_kernel

_LANCZOS_STEPS = 40
_CHUNK = 4096  # rows
_SAFETY = 0.975  # Lanczos comes from below


class Stepper:
    """Collective. `u` and `p` are (rows, floats), by channel and then by axis, in the body's units.

    A node's row is `rows[node]`. First come the nodes that the kernel advances, in the order in
    which it is done with them. Then come those with dashpots or on several ranks, then those of the
    finer level, then the ghosts.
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
        if body.finer:
            stage[body.finer.above] = batches + 1
        stage[body.owned :] = batches + 2
        self._nodes = np.argsort(stage, kind="stable")
        self.rows = np.argsort(self._nodes)
        finished = np.searchsorted(stage[self._nodes], np.arange(batches + 1))
        self._late = slice(int(finished[-1]), body.owned - (body.finer.owned if body.finer else 0))
        self.u, self.p = aligned_zeros(body.size, record), aligned_zeros(body.size, record)
        self._gain, self._keep = aligned_zeros(body.size), aligned_zeros(body.size)
        self._lightness = (body.free * body.weights / body.mass)[self._nodes[: body.owned]]
        self._blocks = aligned_zeros(self._late.stop - self._late.start, 2, body.dim, 4)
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
        self._finer = _Finer(self, body.finer, flags) if body.finer else None

    def start(self, step: float, impedance: float = 1.0) -> None:
        """From rest, with steps of Δt = `step` and a factor `impedance` on the dashpots."""
        self._start(step, impedance * step / 2, damped=True)

    def _start(self, step: float, half: float, *, damped: bool) -> None:
        """The mass is M + `half` D. Only the first level is `damped`."""
        body = self.body
        self.u[:] = self.p[:] = 0.0
        heavier = body.mass + half * body.drag
        self._gain[:] = (step**2 * body.free / heavier)[self._nodes]
        self._keep[:] = (2 * body.mass / heavier - 1)[self._nodes] if damped else 1.0
        nodes, eye = self._nodes[self._late.start : body.owned], np.eye(body.dim)
        drag = half * body.drag[nodes, None, None] * eye
        drag[self.rows[body.absorbing] - self._late.start] += half * body.dashpots
        late, own = nodes[: len(self._blocks)], drag[: len(self._blocks)]
        mass = body.mass[late, None, None] * eye
        inverse = np.linalg.inv(mass + own) * body.free[late, None, None]
        left = (mass - own if damped else mass + own) @ inverse
        self._blocks[..., : body.dim] = np.stack([step**2 * inverse, left], axis=1).swapaxes(2, 3)
        if self._finer:
            self._finer.start(step, half, damped * 2 / step**2 * drag[len(late) :])

    def step(self, *, at_rest: bool = False) -> None:
        """Collective. Any load has been added to `p`, and `u` is zero if it is `at_rest`."""
        if at_rest:
            self._kernel.set_off(self._sweep)
        else:
            self._kernel.sweep(self._sweep, 1)
            self._collect_forces()
        self._kernel.advance_by_blocks(*self._late_arguments)
        if self._finer:
            self._finer.advance()
        self._update_ghosts()

    def kinetic_energies(self) -> Floats:
        """Collective. Of each channel, up to a factor that is the same at all times."""
        body, p = self.body, self.p[: self.body.owned]
        own = np.zeros(p.shape[1])
        for first in range(0, len(p), _CHUNK):
            rows = slice(first, first + _CHUNK)
            own += self._lightness[rows] @ np.square(p[rows], dtype=float)
        own = own[: self.channels * body.dim].reshape(-1, body.dim).sum(axis=1)
        return np.asarray(body.comm.allreduce(own))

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
        """Collective. A little under 2/ω for the highest mode, which Lanczos's method finds.

        The stiffness of the finer level does not count.
        """
        body, owned = self.body, slice(self.body.owned)
        scale = (body.free / np.sqrt(body.mass * body.weights))[owned, None]
        # Drawn by cell, so that the step is the same on any number of ranks.
        seeds = body.cells[:, None] * body.dofmap.shape[1] + np.arange(body.dofmap.shape[1])
        drawn = [body.summed(_noise(body.dim * seeds + axis)) for axis in range(body.dim)]
        vector = np.stack(drawn, axis=1)[owned] * body.free[owned, None]
        earlier, diagonal, beside = np.zeros_like(vector), [], []
        for _ in range(_LANCZOS_STEPS):
            beside.append(np.sqrt(body.comm.allreduce(np.vdot(vector, vector))))
            vector /= beside[-1]
            image = self.stiffness_times(scale * vector)
            if finer := self._finer:
                image[finer.nodes] -= finer.stepper.stiffness_times((scale * vector)[finer.nodes])
            image *= scale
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


class _Finer:
    """Collective. The steps of the level `body`, which move the owned `nodes` of `outer`."""

    def __init__(self, outer: Stepper, body: Body, flags: tuple[str, ...]) -> None:
        self.stepper = inner = Stepper(body, outer.channels, flags)
        self.nodes, self._longest = body.above[: body.owned], inner.longest_step()
        rows = slice(outer.body.owned - body.owned, outer.body.owned)
        self._u, self._p = outer.u[rows], outer.p[rows]
        self._down = outer.rows[self.nodes[inner._nodes[: body.owned]]] - rows.start
        self._up = np.argsort(self._down)
        self._moved = aligned_zeros(*self._u.shape)
        self._losses = aligned_zeros(body.owned, 2, body.dim, 4)
        self._loads: list[float] = []
        self._is_damped = False

    def start(self, step: float, half: float, losses: Floats) -> None:
        """For outer steps of `step`, in which a move δ takes `losses` (rows, dim, dim) δ from p."""
        short = min(self._longest, step)
        self._loads = inner_loads(step / short).tolist()
        self.stepper._start(short, half, damped=False)
        self._losses[:, 0, :, : losses.shape[1]] = -losses
        self._is_damped = bool(losses.any())

    def advance(self) -> None:
        inner, moved = self.stepper, self._moved
        kernel, address, forces = inner._kernel, moved.ctypes.data, inner.p.ctypes.data
        np.take(self._p, self._down, axis=0, out=moved, mode="clip")
        inner.u[:] = inner.p[:] = 0.0
        for number, load in enumerate(self._loads):
            kernel.add_scaled(forces, address, load, moved.size)
            inner.step(at_rest=number == 0)
        np.take(inner.u, self._up, axis=0, out=moved, mode="clip")
        self._u += moved
        if self._is_damped:
            losses = self._losses.ctypes.data
            kernel.advance_by_blocks(self._p.ctypes.data, address, losses, len(moved))


def _noise(seeds: Indices) -> Floats:
    """A number from −½ to ½ for each seed, by the mixing step of SplitMix64."""
    bits = (seeds.astype(np.uint64) + 1) * 0x9E3779B97F4A7C15
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB
    return bits / 2.0**64 - 0.5
