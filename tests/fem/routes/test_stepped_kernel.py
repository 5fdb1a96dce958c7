"""The matrix-free kernel against the matrices that DOLFINx assembles from the forms."""

import platform
from dataclasses import replace

import numpy as np
import pytest
from closed_forms import relative_error
from mpi4py import MPI
from scipy.sparse import diags_array
from scipy.sparse.linalg import eigsh

import mtinv_fx as mt
from mtinv_fx.fem.assembly import assemble
from mtinv_fx.fem.mesh.shapes import structured_mesh
from mtinv_fx.fem.routes.stepped.body import Body
from mtinv_fx.fem.routes.stepped.cells.parts import cut_up
from mtinv_fx.fem.routes.stepped.kernel import FLAGS
from mtinv_fx.fem.routes.stepped.sharing import channel_groups
from mtinv_fx.fem.routes.stepped.stepper import Stepper
from mtinv_fx.model.specimen import Fluid
from mtinv_fx.model.variation import Variation

ROCK = mt.Material(density=2700, vp=5200, vs=3000)
SHALE = replace(ROCK, density=2400, epsilon=0.2, delta=0.1, gamma=0.15, axis=(0.3, -0.5, 0.8))
NARROWER = [("-mno-avx512f",), ("-mno-avx",)] if platform.machine() == "x86_64" else []


def warped_block():
    """Two materials, of which one varies, in 18 skewed cells, each with its own corner first."""
    mesh = structured_mesh(mt.Box((0.03, 0.03, 0.02), clamped="xmin", absorbing="zmax"), 0.01)
    rng, cells = np.random.default_rng(1), mesh.cells.copy()
    cells[::2] = cells[::2][:, [1, 3, 0, 2, 5, 7, 4, 6]]
    cells[::3] = cells[::3][:, [0, 4, 1, 5, 2, 6, 3, 7]]
    nodes = mesh.nodes + rng.uniform(-0.002, 0.002, mesh.nodes.shape)
    regions = {"rock": np.arange(7), "shale": np.arange(7, 18)}
    factors, damping = rng.uniform(0.85, 1.15, (4, 4, 3, 5)), rng.uniform(0, 1e5, (4, 4, 3))
    lattice = Variation(origin=(0, 0, 0), spacing=0.009, factors=factors, damping=damping)
    mesh = replace(mesh, nodes=nodes, cells=cells, regions=regions, fluid=Fluid(870, 1500))
    return mesh, {"rock": ROCK, "shale": replace(SHALE, variation=lattice)}


def both(mesh, materials, degree):
    """The body, the assembled system in its numbering, and the ratio of their units of length."""
    body = Body(cut_up(mesh, materials, degree)[0], materials, MPI.COMM_SELF)
    space, system = assemble(mesh, materials, degree, MPI.COMM_SELF)
    nodes = np.empty(body.size, dtype=int)
    nodes[body.space.dofmap] = space.dofmap[body.cells]
    assert np.array_equal(nodes[body.space.dofmap], space.dofmap[body.cells])
    rows = (body.dim * nodes[:, None] + np.arange(body.dim)).ravel()
    present = [
        name
        for name in ("stiffness", "mass", "dashpots", "fluid")
        if getattr(system, name) is not None
    ]
    matrices = {name: getattr(system, name)[rows][:, rows] for name in present}
    system = replace(system, free=system.free[rows], **matrices)
    return body, system, system.units.length / body.units.length


def check_stiffness(body, system, ratio, channels, flags=FLAGS):
    free = body.free[:, None, None]
    fields = np.random.default_rng(0).standard_normal((body.size, channels, body.dim)) * free
    found = Stepper(body, channels, flags).stiffness_times(fields.reshape(body.size, -1))
    exact = system.stiffness @ fields.swapaxes(1, 2).reshape(-1, channels) * ratio ** (body.dim - 2)
    exact = exact.reshape(body.size, body.dim, channels).swapaxes(1, 2)
    assert relative_error(found.reshape(exact.shape) * free, exact) < 1e-6


@pytest.fixture(scope="module")
def block():
    return both(*warped_block(), 3)


def test_the_stiffness_of_skewed_anisotropic_cells(block):
    check_stiffness(*block, channels=5)


@pytest.mark.slow
@pytest.mark.parametrize("narrower", NARROWER)
def test_narrower_vectors_give_the_same(block, narrower):
    check_stiffness(*block, channels=2, flags=(*FLAGS, *narrower))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "material", "degree", "channels"),
    [
        (mt.Cylinder(0.01, 0.02), replace(SHALE, axis=(0, 0, 1)), 4, 3),
        (mt.Box((0.02, 0.015, 0.004)), ROCK, 5, 1),
        (mt.Disc(0.02), replace(SHALE, axis=(0.6, 0.8)), 6, 7),
    ],
)
def test_the_stiffness_of_the_built_in_shapes(shape, material, degree, channels):
    check_stiffness(*both(structured_mesh(shape, 0.01), material, degree), channels)


def test_the_mass_and_the_dashpots(block):
    body, system, ratio = block
    weights = body.weights * body.free
    assert relative_error(weights * body.mass, system.mass.diagonal()[::3] * ratio**3) < 1e-12
    push = np.random.default_rng(0).standard_normal((body.size, 3))
    drag = body.drag[:, None] * push
    drag[body.absorbing] += (body.dashpots @ push[body.absorbing, :, None])[..., 0]
    exact = (system.dashpots + system.fluid) @ push.ravel() * ratio**2
    assert relative_error((weights[:, None] * drag).ravel(), exact) < 1e-5


def test_the_step_is_just_short_of_the_limit(block):
    body, system, ratio = block
    scale = diags_array(system.free / np.sqrt(np.where(system.free, system.mass.diagonal(), 1)))
    highest = eigsh(scale @ system.stiffness @ scale, k=1, return_eigenvectors=False)[0]
    assert 0.97 < Stepper(body, 5).longest_step() / (2 * ratio / np.sqrt(highest)) < 0.98


@pytest.mark.parametrize(
    ("channels", "teams", "sizes"),
    [(12, 1, [[4, 4, 4]]), (12, 2, [[5, 1], [5, 1]]), (16, 3, [[5, 1], [5], [5]])],
)
def test_channels_are_grouped_with_little_padding(channels, teams, sizes):
    shares = channel_groups(channels, 3, teams)
    assert [[group.stop - group.start for group in share] for share in shares] == sizes
    assert [k for share in shares for group in share for k in range(99)[group]] == [
        *range(channels)
    ]
