"""The paper's pictures, read back from their files."""

import subprocess
import sys

import numpy as np
import pyvista as pv
from matplotlib.image import imread

import mtinv_fx as mt
from mtinv_fx import paper

SENSORS = mt.biaxial([(0.4, 1.0), (0.6, 1.0)])


def picture():
    """The truth opens along x and closes along y. Half of it is recovered, elsewhere."""
    tensors = np.array([np.diag([2, -1]) * (1 + 0.5j)])
    found = paper.Reconstruction(np.array([(0.75, 0.75)]), tensors / 2, 0.0, 0.0, np.empty((0, 2)))
    return paper.source_picture([(0.25, 0.25)], tensors, found, SENSORS)


def test_arrows_show_eigenvalues_and_their_signs(tmp_path, monkeypatch):
    for variable in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(variable, raising=False)
    (warning,) = paper.save_pictures({"sources": picture()}, tmp_path, show=True)
    assert "no screen" in warning

    panels = pv.read(tmp_path / "sources.vtm")
    arrows = panels["real part"]["true"]
    heads = arrows.points[:, :2].reshape(4, 3, 3, 2)[:, 2] - 0.25
    tips, barbs = heads[:, 1], heads[:, [0, 2]].mean(axis=1)
    np.testing.assert_allclose(arrows["eigenvalue"][::3], [2, 2, -1, -1])
    np.testing.assert_allclose([*tips[:2, 1], *tips[2:, 0]], 0, atol=1e-12)
    outward = np.linalg.norm(tips, axis=1) > np.linalg.norm(barbs, axis=1)
    assert outward.tolist() == [True, True, False, False]
    np.testing.assert_allclose(panels["imaginary part"]["recovered"]["eigenvalue"][0], 0.5)

    image = imread(tmp_path / "sources.png")
    left = image[: int(0.9 * len(image)), : image.shape[1] // 2]  # without the legend
    red, blue = (np.argwhere(sign * (left[..., 0] - left[..., 2]) > 0.4) for sign in (1, -1))
    assert len(red) > 2 * len(blue) > 200
    rows, columns = red.mean(axis=0) - blue.mean(axis=0)
    assert rows > 200 and columns < -200


def test_a_crash_of_the_renderer_is_a_warning(tmp_path, monkeypatch):
    (tmp_path / "pyvista.py").write_text("import os\nos.abort()\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    (warning,) = paper.save_pictures({"sources": picture()}, tmp_path / "out")
    assert "could be drawn" in warning


def test_importing_loads_no_graphics():
    code = "import sys, mtinv_fx.paper; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"vtkmodules", "pyvista", "matplotlib"} & set(loaded)
