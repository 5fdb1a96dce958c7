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
