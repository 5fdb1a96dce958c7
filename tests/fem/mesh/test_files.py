import signal

import basix
import gmsh
import gmsh_meshes
import meshio
import numpy as np
import pytest
from gmsh_meshes import cylinder_with_platens, disc, layered_rectangle

from mtinv_fx.fem.mesh.files import read_mesh
from mtinv_fx.model.errors import InputError

QUADRILATERALS = {"RecombineAll": 1, "RecombinationAlgorithm": 3}
HEXAHEDRA = {"SubdivisionAlgorithm": 2}


def volumes(mesh):
    cell = basix.CellType[mesh.cell_type]
    element = basix.create_element(
        basix.ElementFamily.P, cell, mesh.order, basix.LagrangeVariant.equispaced
    )
    points, weights = basix.make_quadrature(cell, mesh.dim * mesh.order)
    slopes = element.tabulate(1, points)[1:, ..., 0]
    jacobians = np.einsum("iqn,cnj->cqij", slopes, mesh.nodes[mesh.cells], optimize=True)
    return abs(np.linalg.det(jacobians)) @ weights


def check_cylinder(mesh, tolerance, names=("rock", "steel", "bottom", "top")):
    rock, steel, bottom, top = names
    assert (set(mesh.regions), set(mesh.faces)) == ({rock, steel}, {bottom, top})
    assert len(np.unique(mesh.cells)) == len(mesh.nodes)
    heights = mesh.nodes[:, 2]
    for name, length, inside in ((rock, 0.1, True), (steel, 0.04, False)):
        cells = mesh.regions[name]
        assert volumes(mesh)[cells].sum() == pytest.approx(np.pi * 0.025**2 * length, rel=tolerance)
        assert ((abs(heights[mesh.cells[cells]].mean(axis=1) - 0.05) < 0.05) == inside).all()
    vertices = mesh.cells[:, : 4 if mesh.is_simplex else 8]
    for name, height in ((bottom, -0.02), (top, 0.12)):
        facets = mesh.faces[name]
        assert heights[facets] == pytest.approx(height)
        on_face = np.isclose(heights[vertices], height).sum(axis=1) == facets.shape[1]
        assert len(facets) == on_face.sum()


def check_layers(mesh, names=("lower", "upper", "bottom", "top")):
    lower, upper, bottom, top = names
    assert (set(mesh.regions), set(mesh.faces)) == ({lower, upper}, {bottom, top})
    assert volumes(mesh)[mesh.regions[lower]].sum() == pytest.approx(0.1 * 0.02)
    assert volumes(mesh)[mesh.regions[upper]].sum() == pytest.approx(0.1 * 0.04)
    for name, height in ((bottom, 0), (top, 0.06)):
        ends = mesh.nodes[mesh.faces[name]]
        assert ends[..., 1] == pytest.approx(height)
        assert np.ptp(ends[..., 0], axis=1).sum() == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("options", "cell_type", "tolerance"),
    [
        ({"order": 1, "MshFileVersion": 2.2}, "tetrahedron", 0.06),
        ({"order": 2, "MshFileVersion": 2.2, "Binary": 1}, "tetrahedron", 5e-4),
        ({"order": 3, "Binary": 1}, "tetrahedron", 2e-4),
        ({"order": 2, "size": 0.03} | HEXAHEDRA, "hexahedron", 5e-4),
    ],
)
def test_gmsh_cylinders(tmp_path, options, cell_type, tolerance):
    mesh = read_mesh(cylinder_with_platens(tmp_path / "a.msh", **options))
    assert (mesh.cell_type, mesh.order) == (cell_type, options["order"])
    check_cylinder(mesh, tolerance)


@pytest.mark.parametrize("options", [{"order": 2}, {"order": 4}, {"order": 3} | QUADRILATERALS])
def test_gmsh_discs_in_millimetres(tmp_path, options):
    mesh = read_mesh(disc(tmp_path / "a.msh", radius=50, size=12, **options), 1e-3)
    assert volumes(mesh).sum() == pytest.approx(np.pi * 0.05**2, rel=2e-5)
    assert np.linalg.norm(mesh.nodes[mesh.faces["side"]], axis=2) == pytest.approx(0.05)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_groups_without_names_go_by_number(tmp_path, version):
    path = layered_rectangle(tmp_path / "a.msh", named=False, MshFileVersion=version)
    check_layers(read_mesh(path), names="1234")


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_cell_in_two_groups_is_one_cell(tmp_path, version):
    with gmsh_meshes.meshing(tmp_path / "a.msh", size=0.5, MshFileVersion=version) as occ:
        occ.addRectangle(0, 0, 0, 1, 2)
        occ.addPoint(5, 5, 5)
        for dim, name in ((2, "all"), (2, "Gestein ä"), (0, "sensors")):
            gmsh_meshes.group(dim, name)
    mesh = read_mesh(tmp_path / "a.msh")
    assert volumes(mesh).sum() == pytest.approx(2)
    assert len(mesh.regions["all"]) == len(mesh.regions["Gestein ä"]) == len(mesh.cells)
    assert mesh.bounds.tolist() == [[0, 0], [1, 2]]


def test_a_partitioned_mesh_keeps_its_groups_or_is_refused(tmp_path):
    path = layered_rectangle(tmp_path / "a.msh")
    with gmsh_meshes.session():
        gmsh.open(str(path))
        gmsh.model.mesh.partition(3)
        gmsh.write(str(path))
        gmsh.option.setNumber("Mesh.MshFileVersion", 2.2)
        gmsh.write(str(tmp_path / "old.msh"))
    check_layers(read_mesh(path))
    with pytest.raises(InputError, match="partitioned"):
        read_mesh(tmp_path / "old.msh")


def test_groups_within_one_entity_stay_apart(tmp_path):
    converted = meshio.read(layered_rectangle(tmp_path / "a.msh"))
    for tags in converted.cell_data["gmsh:geometrical"]:
        tags[:] = 1
    meshio.write(tmp_path / "b.msh", converted, file_format="gmsh22", binary=False)
    check_layers(read_mesh(tmp_path / "b.msh"))


def test_reading_disturbs_nothing_and_runs_no_script(tmp_path, capfd):
    path, trace = disc(tmp_path / "a.msh"), tmp_path / "ran"
    for name in ("a.msh.opt", "script.msh"):
        (tmp_path / name).write_text(f'Printf("ran") > "{trace}";\n')
    handler = signal.getsignal(signal.SIGINT)
    with gmsh_meshes.meshing(tmp_path / "b.msh", size=1) as occ:
        occ.addBox(0, 0, 0, 1, 1, 1)
        occ.synchronize()
        assert read_mesh(path).dim == 2
        assert gmsh.model.getEntities(3) == [(3, 1)]
    with pytest.raises(InputError, match=r"\$MeshFormat"):
        read_mesh(tmp_path / "script.msh")
    assert not trace.exists()
    assert signal.getsignal(signal.SIGINT) is handler
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 2, "SecondOrderIncomplete": 1} | QUADRILATERALS, "serendipity"),
        (
            {"RecombineAll": 1, "RecombinationAlgorithm": 0, "size": 0.007},
            "quadrilateral.*triangle",
        ),
        ({"joined": False}, "2 pieces"),
    ],
)
def test_unusable_cells_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=rf"a\.msh: .*{message}"):
        read_mesh(layered_rectangle(tmp_path / "a.msh", **options))


@pytest.mark.parametrize(("dim", "message"), [(2, "z = 0.*volume"), (1, "no 2D or 3D cells")])
def test_a_body_left_out_of_the_groups_is_refused(tmp_path, dim, message):
    with gmsh_meshes.meshing(tmp_path / "a.msh", size=1) as occ:
        occ.addBox(0, 0, 0, 1, 1, 1)
        gmsh_meshes.group(dim, "skin")
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / "a.msh")


@pytest.mark.parametrize("binary", [0, 1])
def test_damaged_gmsh_files_are_refused(tmp_path, binary):
    path = disc(tmp_path / "a.msh", Binary=binary)
    whole = path.read_bytes()
    for damaged in (whole[:-40], whole[:2000] + whole[-2000:]):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=r"a\.msh: (the file is cut|gmsh cannot read)"):
            read_mesh(path)


@pytest.mark.parametrize("storage", ["HDF", "XML", "Binary"])
@pytest.mark.parametrize("options", [{}, {"order": 2} | QUADRILATERALS])
def test_plane_xdmf_from_meshio(tmp_path, storage, options):
    converted = meshio.read(layered_rectangle(tmp_path / "a.msh", **options))
    converted.cell_sets = {}
    meshio.write(tmp_path / "a.xdmf", converted, data_format=storage)
    check_layers(read_mesh(tmp_path / "a.xdmf"), names="1234")


@pytest.mark.parametrize("options", [{}, {"size": 0.03} | HEXAHEDRA])
def test_curved_xdmf_from_meshio_with_names(tmp_path, options):
    converted = meshio.read(cylinder_with_platens(tmp_path / "a.msh", order=2, **options))
    path = tmp_path / "a.xdmf"
    meshio.write(path, converted)
    maps = "".join(
        f'<map key="{name}" dim="{dim}">{tag}</map>'
        for name, (tag, dim) in converted.field_data.items()
    )
    information = f'<Information Name="Information"><![CDATA[<main>{maps}</main>]]></Information>'
    path.write_text(path.read_text().replace("</Grid>", information + "</Grid>"))
    check_cylinder(read_mesh(path), 5e-4)


def through_dolfinx(path, dim, encoding="HDF5", copies=1):
    from dolfinx.io import XDMFFile
    from dolfinx.io.gmsh import read_from_msh
    from mpi4py import MPI

    data, target = read_from_msh(path, MPI.COMM_SELF, gdim=dim), path.with_suffix(".xdmf")
    data.mesh.topology.create_connectivity(dim - 1, dim)
    with XDMFFile(MPI.COMM_SELF, target, "w", XDMFFile.Encoding[encoding]) as file:
        file.write_mesh(data.mesh)
        file.write_meshtags(data.cell_tags, data.mesh.geometry)
        for copy in range(copies):
            data.facet_tags.name = f"facets{copy}"
            file.write_meshtags(data.facet_tags, data.mesh.geometry)
    return target


@pytest.mark.parametrize("options", [{}, {"size": 0.03} | HEXAHEDRA])
def test_curved_xdmf_from_dolfinx(tmp_path, options):
    path = through_dolfinx(cylinder_with_platens(tmp_path / "a.msh", order=2, **options), 3)
    check_cylinder(read_mesh(path), 5e-4, names="1234")


@pytest.mark.parametrize(("encoding", "options"), [("ASCII", {}), ("HDF5", QUADRILATERALS)])
def test_plane_xdmf_from_dolfinx(tmp_path, encoding, options):
    path = through_dolfinx(layered_rectangle(tmp_path / "a.msh", **options), 2, encoding)
    check_layers(read_mesh(path), names="1234")


def test_two_sets_of_tags_are_told_apart(tmp_path):
    mesh = read_mesh(through_dolfinx(layered_rectangle(tmp_path / "a.msh"), 2, copies=2))
    assert set(mesh.faces) == {"facets0:3", "facets0:4", "facets1:3", "facets1:4"}


@pytest.mark.parametrize(
    ("cell", "damage", "message"),
    [
        ([0, 1, 3, 2], {}, "folded"),
        ([0, 1, 2, 7], {}, "nodes that it does not have"),
        ([0, 1, 2, 3], {"a.h5": "b.h5"}, r"b\.h5, which is missing"),
        ([0, 1, 2, 3], {"/data1": "/other"}, "damaged"),
        ([0, 1, 2, 3], {"</Xdmf>": ""}, "damaged"),
        ([0, 1, 2, 3], {"Quadrilateral": "Polygon"}, "Polygon"),
        ([0, 1, 2, 3], {"Geometry": "Other"}, "one mesh"),
    ],
)
def test_bad_xdmf_is_refused(tmp_path, cell, damage, message):
    path = tmp_path / "a.xdmf"
    meshio.write_points_cells(path, [[0.0, 0], [1, 0], [1, 1], [0, 1]], [("quad", [cell])])
    for old, new in damage.items():
        path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"a\.xdmf: .*{message}"):
        read_mesh(path)


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.msh", "no such file"), ("a.stl", "give it as geometry"), ("a.txt", "must be")],
)
def test_other_files_are_refused(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / name)
