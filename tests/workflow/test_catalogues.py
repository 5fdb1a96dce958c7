"""Long runs lose nothing: bad records, kills, reruns, full disks and the store."""

import errno
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
from closed_forms import relative_error
from commands import PROGRAMS, copy_block, launch, records_in, run
from journals import inverted, saved_entries
from trials import example

import mtinv_fx as mt
from mtinv_fx.cli import main
from mtinv_fx.fem.greens import Greens
from mtinv_fx.io.results.journal import Journal
from mtinv_fx.io.store import Store
from mtinv_fx.workflow import supply as greens_supply

COUNT = 16
LOW_BAND = ("200e3]", "100e3]")  # for tests that must solve for themselves


def catalogue(folder, count=COUNT):
    case = copy_block(folder, ('"waveforms.csv"', '"shot*.csv"'))
    header = (folder / "waveforms.csv").read_text().splitlines()[0]
    table = np.loadtxt(folder / "waveforms.csv", delimiter=",", skiprows=1)
    for number in range(count):
        scaled = table * [1, *[number + 1] * 12]
        np.savetxt(folder / f"shot{number:02}.csv", scaled, "%.6e", ",", header=header, comments="")
    return case


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("catalogue")
    case = catalogue(folder)
    assert main(["invert", str(case), "--out", str(folder / "whole")]) == 0
    return case, records_in(folder / "whole")


def hear_ctrl_c():
    """A shell's background jobs ignore it, and so would their children."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_killed_run_ends_like_an_unbroken_one(unbroken, ranks, tmp_path):
    case, expected = unbroken
    words = launch([PROGRAMS / "mtinv-fx", "invert", case, "--out", tmp_path], ranks)
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    for moment, stop in ((0, "kill"), (2, "kill"), (6, "interrupt"), (10, "kill")):
        with subprocess.Popen(words, preexec_fn=hear_ctrl_c, **pipes) as process:
            while process.poll() is None and (
                not (tmp_path / "records").exists() or len(saved_entries(tmp_path)) < moment
            ):
                time.sleep(0.005)
            assert process.poll() is None, process.stderr.read()
            family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(True)]
            if stop == "interrupt":
                family[0].send_signal(signal.SIGINT)
            for member in family if stop == "kill" else ():
                member.kill()
            assert b"Traceback" not in process.communicate(timeout=60)[1]
            psutil.wait_procs(family, timeout=2)
    finished = len(saved_entries(tmp_path))
    assert 10 <= finished < COUNT
    with inverted() as names:
        assert main(["invert", str(case), "--out", str(tmp_path)]) == 0
    assert len(names) == COUNT - finished
    assert records_in(tmp_path) == expected


def test_a_bad_record_is_reported_and_only_changes_are_redone(tmp_path, capsys):
    case, out = catalogue(tmp_path, 3), tmp_path / "out"
    words = ["invert", str(case), "--out", str(out)]
    good = (tmp_path / "shot00.csv").read_bytes()
    (tmp_path / "shot00.csv").write_text("nothing here")
    assert main(words) == 2
    assert "shot00.csv" in capsys.readouterr().err
    assert [len(record["events"]) for record in records_in(out)] == [0, 3, 3]
    assert "error" in records_in(out)[0]

    (tmp_path / "shot00.csv").write_bytes(good)
    with inverted() as names:
        assert main(words) == 0
    assert names == ["shot00"]

    case.write_text(case.read_text().replace("events = 3", "events = 2"))
    assert main(words) == 0
    assert [len(record["events"]) for record in records_in(out)] == [2, 2, 2]

    other = copy_block(tmp_path / "other")
    assert main(["invert", str(other), "--out", str(out)]) == 2
    assert len(records_in(out)) == 3
    assert main(["invert", str(other), "--out", str(out), "--overwrite"]) == 0
    assert len(records_in(out)) == 1


def test_a_full_disk_keeps_what_is_finished(tmp_path, monkeypatch, capsys):
    words = ["invert", str(catalogue(tmp_path, 3)), "--out", str(tmp_path / "out")]
    save = Journal.save

    def fill_up(journal, record, *more):
        if record.name == "shot02":
            raise OSError(errno.ENOSPC, "No space left on device", "out")
        return save(journal, record, *more)

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "save", fill_up)
        assert main(words) == 1
    assert "No space left" in capsys.readouterr().err
    with inverted() as names:
        assert main(words) == 0
    assert names == ["shot02"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "target",
    ["io.results.journal.Journal.save", "fem.mumps.Factorisation.solve"],
    ids=["alone", "in a solve"],
)
def test_an_error_on_one_rank_ends_the_job_with_its_message(target, tmp_path):
    case = catalogue(tmp_path, 2)
    case.write_text(case.read_text().replace(*LOW_BAND) + "[solver]\ndistribute = true\n")
    code = f"""
import sys, unittest.mock, mtinv_fx.cli
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 1:
    unittest.mock.patch("mtinv_fx.{target}", side_effect=OSError(5, "the disk is on fire")).start()
sys.exit(mtinv_fx.cli.main(["invert", r"{case}", "--cache", "store"]))
"""
    done = run([sys.executable, "-c", code], ranks=2, cwd=tmp_path)
    assert done.returncode == 1
    assert done.stderr.count("the disk is on fire") == 1
    assert "Traceback" not in done.stderr


def test_the_store_is_keyed_by_what_matters_and_mends_itself(tmp_path, monkeypatch):
    computed, compute = [], greens_supply._compute
    monkeypatch.setattr(greens_supply, "_compute", lambda *a: computed.append(1) or compute(*a))
    case = example("block2d", band=(40e3, 100e3), events=1)

    def positions(case):
        return mt.invert(case, cache=tmp_path).events[0].position

    first = positions(case)
    positions(replace(case, sensors=[replace(sensor, gain=2.0) for sensor in case.sensors]))
    positions(replace(case, inversion=replace(case.inversion, events=2)))
    assert len(computed) == 1
    (entry,) = Store(tmp_path).files()
    whole = entry.read_bytes()
    middle = len(whole) // 2
    for damaged in (whole[:middle], whole[:middle] + b"\xff\x01" * 4 + whole[middle + 8 :], b""):
        entry.write_bytes(damaged)
        assert np.array_equal(positions(case), first)
    assert len(computed) == 4
    moved = [replace(case.sensors[0], position=(0.0171, 0.0)), *case.sensors[1:]]
    positions(replace(case, sensors=moved))
    positions(replace(case, material=replace(case.material, q=200)))
    positions(replace(case, specimen=replace(case.specimen, clamped="ymin")))
    assert len(Store(tmp_path).files()) == 4


@pytest.mark.slow
def test_two_runs_share_a_store(tmp_path):
    case, store = copy_block(tmp_path, LOW_BAND), tmp_path / "store"
    words = launch([PROGRAMS / "mtinv-fx", "invert", case, "--cache", store, "--out"])
    runs = [subprocess.Popen([*words, tmp_path / name], stdout=subprocess.DEVNULL) for name in "ab"]
    assert [process.wait(timeout=90) for process in runs] == [0, 0]
    assert records_in(tmp_path / "a") == records_in(tmp_path / "b")
    assert len(list(store.iterdir())) == 1


def test_a_store_that_cannot_be_written_costs_only_a_warning(tmp_path):
    (tmp_path / "file").touch()
    result = mt.invert(example("block2d", band=(40e3, 100e3)), cache=tmp_path / "file" / "store")
    assert len(result.events) == 3
    assert "were not kept" in result.warnings[0]


def test_greens_functions_of_format_1_still_open():
    stored = Greens.from_arrays(Store(Path(__file__).parent / "store1").load("0" * 32))
    rock = mt.Material(density=2700, vp=5400, vs=3000, q=50)
    solver, omega, points = mt.Solver(degree=3, cell_size=0.01), [3e5 - 4e4j], [[0.031, 0.007]]
    model = mt.ForwardModel(mt.Rectangle((0.04, 0.02)), rock, omega[0], solver=solver)
    expected = model.greens([mt.Sensor("a", (0.013, 0.02))], points, omega)
    assert relative_error(stored.at(points, omega), expected) < 1e-3
