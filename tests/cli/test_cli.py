"""The commands, their exit status and their messages."""

import re
import sys

import numpy as np
import pytest
from commands import copy_block, mtinv, mtinv_each, records_in, run
from trials import assert_found, true_events

import mtinv_fx as mt
from mtinv_fx.cli import main


def test_example_check_simulate_invert_and_cache(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["example", "block2d", "b"]) == 0
    assert main(["check", "b/case.toml", "--accuracy"]) == 0
    shown = capsys.readouterr().out
    assert all(f"S{number:02}" in shown for number in range(1, 13))
    predicted = float(re.search(r"predicted error ([\d.]+)%", shown)[1])
    measured = float(re.search(r"at 200 kHz: ([\d.]+)%", shown)[1])
    assert predicted / 3 < measured < 2 * predicted

    simulate = ["simulate", "b/case.toml", "--events", "b/truth.json", "--out", "b/waveforms.csv"]
    assert main(simulate) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main([*simulate, "--overwrite", "--rate", "2 MHz", "--noise", "0.05"]) == 0
    assert main(["example", "block2d", "b"]) == 2
    assert main(["invert", "b/case.toml", "--cache", "store"]) == 0
    assert re.search(
        r"waveforms +(19\.9|20\.0)\d +26\.\d\d +23\.\d\d .* mode I ", capsys.readouterr().out
    )
    result = mt.load_result("results")
    assert_found(result.events, true_events("block2d"))
    assert {"case.toml", "sensors.csv"} <= result.provenance["checksums"].keys()

    (tmp_path / "store" / "notes.txt").write_text("mine")
    assert main(["cache", "--cache", "store", "--clear"]) == 0
    assert "Deleted 1 set" in capsys.readouterr().out
    assert [path.name for path in (tmp_path / "store").iterdir()] == ["notes.txt"]


BAD = {
    "sensor": (("size = [0.1, 0.1]", "size = [0.09, 0.1]"), "sensor S0. at .* off the surface"),
    "moduli": (("vp = 5196.152", "vp = 3100.0"), "impossible moduli"),
    "nyquist": (("200e3]", "3e6]"), "Nyquist"),
    "unknowns": (("events = 3", "events = 4\nsynchronous = false"), "more unknowns than data"),
    "key": (("density", "densty"), "did you mean 'density'"),
    "memory": (("events = 3", 'events = 3\n[solver]\nmemory = "1 MB"'), "memory"),
    "region": (("events = 3", "events = 3\nregion = [[20, 20], [80, 80]]"), "outside the specimen"),
    "window": (('"velocity"', '"velocity"\nwindow = [10, 170]'), "outside the record"),
}


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_bad_input_gets_one_message_and_status_2(ranks, tmp_path):
    cases = [copy_block(tmp_path / name, change) for name, (change, _) in BAD.items()]
    commands = [["invert", case, "--out", tmp_path / "out"] for case in cases]
    for done, (_, words) in zip(mtinv_each(commands, ranks=ranks), BAD.values(), strict=True):
        assert done.returncode == 2, done
        (message,) = done.stderr.splitlines()
        assert re.search(rf"case\.toml.*{words}", message)
    assert not (tmp_path / "out").exists()


def test_a_job_too_large_is_refused_with_a_band_that_fits(tmp_path, capsys):
    main(["example", "cylinder", str(tmp_path)])
    case = tmp_path / "case.toml"
    text = case.read_text() + '\n[solver]\nmemory = "8 GB"\n'
    case.write_text(text.replace("150e3", "2e6"))
    assert main(["invert", str(case), "--out", str(tmp_path / "out")]) == 2
    band = re.search(r"memory.* band = (\[.*\]) \(Hz\) would fit", capsys.readouterr().err)[1]
    case.write_text(text.replace("[30e3, 150e3]", band))
    assert main(["check", str(case)]) == 0


def test_help_loads_nothing_heavy():
    code = (
        "import sys, contextlib, mtinv_fx.cli\n"
        "with contextlib.suppress(SystemExit): mtinv_fx.cli.main(['--help'])\n"
        "print({'dolfinx', 'petsc4py', 'vtkmodules', 'numba', 'matplotlib'} & sys.modules.keys())"
    )
    shown = run([sys.executable, "-c", code]).stdout
    assert "invert" in shown
    assert shown.endswith("set()\n")


def test_another_mpis_launcher_is_noticed(tmp_path):
    done = mtinv("invert", copy_block(tmp_path), cwd=tmp_path, OMPI_COMM_WORLD_SIZE="4")
    assert done.returncode == 2
    assert "another MPI" in done.stderr


def numbers(folder):
    events = records_in(folder)[0]["events"]
    return np.array(
        [[*e["position"], e["origin_time"], *e["moment_tensor"].values()] for e in events]
    )


SOLVERS = {
    "default": ("", 1e-12),
    "distributed": ("[solver]\ndistribute = true", 1e-3),
    "by frequency": ('frequencies = 16\n[solver]\nmethod = "direct"', 1e-9),
    "distributed direct": (
        'frequencies = 16\n[solver]\nmethod = "direct"\ndistribute = true',
        1e-6,
    ),
}


@pytest.mark.slow
def test_the_same_events_on_any_number_of_ranks(tmp_path):
    found = {name: [] for name in SOLVERS}
    for name, (lines, _) in SOLVERS.items():
        copy_block(tmp_path / name, ("events = 3", f"events = 3\n{lines}"))
    for ranks, names in ((1, SOLVERS), (2, SOLVERS), (3, ["default"])):
        outs = [tmp_path / name / f"out{ranks}" for name in names]
        # Alone, a rank has nothing to distribute, so those cases may share their fields.
        commands = [
            ["invert", out.parent / "case.toml", "--out", out, "--cache", store]
            for out in outs
            for store in [tmp_path / "store" if ranks == 1 else out / "store"]
        ]
        for out, done in zip(outs, mtinv_each(commands, ranks=ranks), strict=True):
            assert done.returncode == 0, done.stderr
            assert done.stdout.count("3 events, 3 reliable") == 1
            found[out.parent.name].append(numbers(out))
    for name, (first, *others) in found.items():
        for other in others:
            assert (abs(other - first) <= SOLVERS[name][1] * abs(first).max(axis=0)).all(), name


@pytest.mark.slow
def test_a_point_on_a_partition_boundary_counts_once():
    code = """
import numpy as np, mtinv_fx as mt
from mpi4py import MPI
mesh = mt.crossed_mesh(mt.Rectangle((1, 1), clamped="ymin", absorbing="xmax"), 4)
rock, sensors = mt.Material(density=1, vp=2, vs=1), mt.biaxial(mesh.nodes[1::7])
one, spread = (
    mt.ForwardModel(mesh, rock, 6, solver=mt.Solver(degree=2), comm=comm)
    .greens(sensors, mesh.nodes, 6)
    for comm in (None, MPI.COMM_WORLD)
)
print(abs(one - spread).max() < 1e-9 * abs(one).max())
"""
    assert run([sys.executable, "-c", code], ranks=3).stdout.count("True") == 3
