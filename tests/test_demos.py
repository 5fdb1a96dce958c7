"""Every demo, held to its numbers."""

import io
import json
import math
import runpy
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

DEMOS = Path(__file__).parents[1] / "demos"
ON_GRID = {
    "single_event": [(0.25, 0.25)],
    "two_events": [(0.2, 0.2), (0.7, 0.2)],
    "three_events": [(0.25, 0.25), (0.7, 0.2), (0.2, 0.8)],
}


def launch(name, *options, ranks=1):
    launcher = [Path(sys.executable).with_name("mpirun"), "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, DEMOS / f"{name}.py", *options]
    return subprocess.run(command, capture_output=True, text=True, timeout=900, check=False)


def run(name, out, *options, ranks=1, pictures=0):
    """The demo's numbers. It draws only if some `pictures` are expected."""
    options = ["--out", str(out), *options, *([] if pictures else ["--no-pictures"])]
    if ranks == 1:
        printed = run_here(name, *options)
    else:
        done = launch(name, *options, ranks=ranks)
        assert done.returncode == 0, done.stderr
        printed = done.stdout
    assert printed.count("Files are in") == 1
    drawn = [path for path in out.glob("*.png") if imread(path)[..., :3].std() > 0.02]
    assert len(drawn) == pictures
    return json.loads((out / "numbers.json").read_text())


def run_here(name, *options):
    """In this process, which has the libraries loaded already."""
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(io.StringIO()) as printed:
        patch.syspath_prepend(DEMOS)
        patch.setattr(sys, "argv", [name, *options])
        patch.setattr(sys, "excepthook", sys.excepthook)
        runpy.run_path(str(DEMOS / f"{name}.py"), run_name="__main__")
    return printed.getvalue()


def test_every_demo_has_a_test():
    others = {"off_grid", "perturbed_medium", "cost_and_sensors", "cylinder"}
    assert {path.stem for path in DEMOS.glob("[!_]*.py")} == {*ON_GRID, *others}


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ON_GRID)
def test_events_on_the_grid(name, ranks, tmp_path):
    pictures = 3 if (name, ranks) == ("three_events", 2) else 0
    numbers = run(name, tmp_path, ranks=ranks, pictures=pictures)
    for key, tolerance in (("same_mesh", 1e-8), ("finer_data", 5e-3)):
        np.testing.assert_array_equal(numbers[key]["positions"], ON_GRID[name])
        assert max(numbers[key]["tensor_errors"]) < tolerance
    assert min(numbers["finer_data"]["tensor_errors"]) > 1e-6  # so the meshes do differ


@pytest.mark.slow
def test_off_grid(tmp_path):
    numbers = run("off_grid", tmp_path, pictures=6)
    assert len(numbers["psi"]) == 8 and (np.diff(numbers["psi"]) < 0).all()
    for key in ("level_8", "continuous"):
        assert max(numbers[key]["distances"]) < 1e-9
        assert max(numbers[key]["tensor_errors"]) < 1e-8
        assert numbers[key]["spare_strengths"][0] < 1e-6
    assert max(numbers["table_level_8"]["distances"]) < 1 / 1024
    assert numbers["table_level_8"]["spare_strengths"][0] < 0.05


@pytest.mark.slow
def test_perturbed_medium(tmp_path):
    numbers = run("perturbed_medium", tmp_path, "--seeds", "3", ranks=2, pictures=9)
    assert numbers["one_real_0"]["errors"][0] < 1e-8
    assert len(set(numbers["one_complex_2"]["errors"])) == 3
    assert max(numbers["one_complex_2"]["errors"]) <= 0.02
    assert numbers["three_complex_10"]["located"] == [True] * 3
    # To first order, the field changes in proportion to η.
    weak, strong = (np.array(numbers[f"one_real_{eta}"]["noise"]) for eta in (0.5, 2))
    np.testing.assert_allclose(strong / weak, 4, rtol=0.1)


@pytest.mark.slow
def test_cost_and_sensors(tmp_path):
    numbers = run("cost_and_sensors", tmp_path, "--trials", "3", pictures=3)
    exact = numbers["exact"]
    enough = 2 * np.array(exact["sensors"]) > 3 * np.array(exact["events"])[:, None]
    np.testing.assert_array_equal(exact["located"], 3 * enough)
    assert [row[-1] for row in numbers["noisy"]["located"]] == [3, 3, 3]
    assert numbers["cost"]["M = 100"][2] == pytest.approx(math.log10(161_700 * 27))


@pytest.mark.slow
def test_cylinder(tmp_path):
    numbers = run("cylinder", tmp_path, pictures=1)
    assert len(numbers["distances"]) == 2
    assert max(numbers["distances"]) < 1e-3 and max(numbers["angles"]) < 5


@pytest.mark.slow
def test_a_bad_folder_ends_all_ranks_with_a_message(tmp_path):
    (tmp_path / "file").touch()
    done = launch("single_event", "--out", tmp_path / "file", ranks=2)
    assert done.returncode == 2
    assert done.stderr.count("--out") == 1 and "Traceback" not in done.stderr
