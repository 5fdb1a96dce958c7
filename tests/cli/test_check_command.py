"""`check` shows what a case has beyond a bare specimen, and long listings show their progress."""

import re
import shutil
import subprocess

import numpy as np
from commands import PROGRAMS, copy_block

from mtinv_fx.cli import common, main


def test_platens_learning_and_surveys(tmp_path, capsys):
    main(["example", "triaxial", str(tmp_path)])
    case = tmp_path / "case.toml"
    assert main(["check", str(case)]) == 0
    shown = capsys.readouterr().out
    assert "Platens: 25 mm on each end; 7850 kg/m3, vp 5900 m/s" in shown
    assert "will be learned from the events and the surveys" in shown
    assert len(re.findall(r"(?m)^\d +[\d.]+ +16 +16$", shown)) == 3
    assert "Surveys: 3, with 48 shots, of which 0 cannot be read" in shown
    assert "They are fitted up to 202 kHz (azimuthal)" in shown
    (tmp_path / "surveys" / "c_shot09.npz").write_text("lost")
    assert main(["check", str(case)]) == 2
    assert "c_shot09.npz" in capsys.readouterr().err


CORE = """
[specimen]
shape = "cylinder"
radius = "25 mm"
height = "100 mm"
platens = { length = "25 mm", radius = "35 mm", density = 7850, vp = 5900, vs = 3200 }
fluid = { density = 870, speed = 1500 }
cuts = [{ shape = "cylinder", radius = "6 mm", start = [0, 0, "60 mm"], end = [0, 0, 0.1] }]
[material]
density = 2650
vp = 5300
vs = 3100
[sensors]
file = "sensors.csv"
[waveforms]
files = "*.csv"
quantity = "velocity"
[inversion]
band = ["80 kHz", "310 kHz"]
"""


def test_a_rig_is_checked_before_any_recording(tmp_path, capsys):
    rows = ["name,r_mm,theta_deg,z_mm", "A,25,0,30", "B,35,90,110", "C,6,180,80", "D,25,270,70"]
    (tmp_path / "sensors.csv").write_text("\n".join(rows))
    case = tmp_path / "case.toml"
    case.write_text(CORE)
    assert main(["check", str(case)]) == 0
    shown = capsys.readouterr().out
    for line in (
        "Cut 1: hole 12 mm wide from (0, 0, 60) to (0, 0, 100) mm",
        "25 mm on each end, 70 mm wide",
        "Fluid: 870 kg/m3",
        "theta turns anticlockwise",
        "note: B stands on a platen",
        "the shortest wavelength is 10 mm. A face wider than 2.9 mm",
        "Records: none yet",
        "estimated time",
    ):
        assert line in shown
    case.write_text(CORE.partition("[inversion]")[0])
    assert main(["check", str(case)]) == 0
    assert "State a band" in capsys.readouterr().out


def test_one_missing_file_among_others_is_still_an_error(tmp_path, capsys):
    case = copy_block(tmp_path, ('"waveforms.csv"', '["waveforms.csv", "lost.csv"]'))
    assert main(["check", str(case)]) == 2
    assert "lost.csv: no such file" in capsys.readouterr().err


def test_streams(tmp_path, capsys):
    case = copy_block(tmp_path, ('"waveforms.csv"', '"long.npz"\ncontinuous = true'))
    noise = np.random.default_rng(0).standard_normal((12, 20_000))
    np.savez(tmp_path / "long.npz", data=noise, rate=5e6)
    assert main(["check", str(case)]) == 0
    shown = capsys.readouterr().out
    assert re.search(r"long +12 +5 +0\.000000 +0\.004000\nStreams: 1,", shown)
    assert not re.search("Platens|learned|Surveys", shown)


def test_progress_starts_before_the_files_are_listed(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(common, "_FIRST_LINE", 0)
    monkeypatch.setattr(common, "_LINE_INTERVAL", 0)
    case = copy_block(tmp_path, ('"waveforms.csv"', '"wave*.csv"'))
    shutil.copy(tmp_path / "waveforms.csv", tmp_path / "waves.csv")
    assert main(["check", str(case)]) == 0
    lines = capsys.readouterr().err.splitlines()
    assert lines[:3] == ["Finding files", "Listing records: 0%", "Listing records: 50%"]
    assert lines[-1] == "Reading records: 50%"


def test_a_closed_pipe_ends_the_command_quietly(tmp_path):
    command = [PROGRAMS / "mtinv-fx", "check", copy_block(tmp_path)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait(timeout=120)) == (b"", 1)
