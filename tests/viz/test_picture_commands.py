import dataclasses
import subprocess
import sys
from pathlib import Path

import drawn_results as made
import numpy as np
import pytest
from PIL import Image

import mtinv_fx as mt
from mtinv_fx.cli import main
from mtinv_fx.cli.pictures import draw_setup
from mtinv_fx.viz import rendering
from mtinv_fx.viz.report import page as report
from mtinv_fx.workflow import animation


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shot = made.record("shot", made.event(np.eye(3)), evidence_source=None)
    mt.save_result(made.result(shot, made.record("quiet", evidence_source=None)), "out")
    return tmp_path / "out"


def test_report_writes_its_files_and_removes_only_its_own_old_ones(folder):
    for name in ("report-record-9-spectra.png", "report-mine.png"):
        (folder / name).write_bytes(b"old")
    saved = (folder / "result.json").read_bytes()
    assert main(["report", "out"]) == 0
    names = {path.stem.removeprefix("report-") for path in folder.glob("*.png")}
    assert names == {"scene", "locations", "beachballs", "source-types", "mine"}
    assert (folder / "report.html").read_text(encoding="utf-8").count("<img") == 4
    assert (folder / "result.json").read_bytes() == saved


def test_a_screenshot_needs_no_display(folder, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    assert main(["view", "out", "--screenshot", "a.png", "--glyph", "crack", "--size", "2"]) == 0
    red, _, blue = np.array(Image.open("a.png"))[400:500, 550:650].astype(int).T
    assert (red - blue > 100).mean() > 0.5  # the vermilion of a tensile event


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("report nowhere", "nowhere"),
        ("report out --records shoot", "did you mean 'shot'"),
        ("view out", "--screenshot"),
        ("view out --size 0", "--size must be positive"),
        ("view out --screenshot out/result.json", "must end in .png"),
        ("view out --event 1", "only with --animate"),
        ("view out --animate a.gif", "--case"),
        ("view out --animate a.gif --event 2", "from 1 to 1"),
        ("view out --animate a.gif --record quiet", "no event"),
    ],
)
def test_bad_input_gets_one_message(folder, monkeypatch, capsys, arguments, message):
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.setattr(sys, "platform", "linux")
    assert main(arguments.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_the_setup_is_drawn_flat_where_the_render_fails(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(rendering, "_COMMAND", (sys.executable, "-c", "raise SystemExit(1)"))
    result = made.result()
    draw_setup(result.outline, result.sensors, tmp_path / "setup.png")
    assert np.ptp(Image.open(tmp_path / "setup.png").convert("L")) > 100
    assert "flat views" in capsys.readouterr().err


def test_the_command_line_and_the_report_load_no_more_than_they_need():
    code = (
        "import sys, mtinv_fx.cli; print('matplotlib' in sys.modules);"
        "import mtinv_fx.viz.report.page;"
        "print([name for name in ('vtkmodules', 'dolfinx') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [
        "False",
        "[]",
    ]


def test_the_animated_waves_leave_the_event_at_the_p_speed(block2d, tmp_path, monkeypatch):
    drawn, draw = [], animation.wavefield_gif
    monkeypatch.setattr(animation, "wavefield_gif", lambda *a: drawn.append(a) or draw(*a))
    monkeypatch.setattr(animation, "_FRAMES", 5)
    case = mt.load_case(block2d.provenance["path"])
    case = dataclasses.replace(case, inversion=mt.Inversion(band=(40e3, 120e3), events=1))
    mt.animate(block2d, tmp_path / "waves.gif", event=3, case=case, duration=12e-6)
    assert Image.open(tmp_path / "waves.gif").n_frames == 5
    _, source, times, speeds, _ = drawn[0]
    np.testing.assert_array_equal(source, block2d.events[2].position)
    last = speeds[0, 1][-1]
    y, x = (np.indices(last.shape) + 0.5) * 0.1 / len(last)
    ahead = np.hypot(x - source[0], y - source[1]) - 5196 * times[-1]
    assert last[ahead > 0.03].max() < 0.25 * last[abs(ahead) < 0.01].max()

    other = dataclasses.replace(case, specimen=mt.Rectangle(size=(0.2, 0.1)))
    with pytest.raises(mt.InputError, match="another specimen"):
        mt.animate(block2d, tmp_path / "waves.gif", case=other)


def test_the_manuals_example_runs(block2d, tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs/pictures.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(report, "figure_image", lambda figure: Image.new("RGB", (1, 1)))
    mt.save_result(block2d, "results")
    names = {}
    exec(manual.split("```python")[1].split("```")[0], names)
    names["plotter"].close()
    assert Path("fit.pdf").read_bytes().startswith(b"%PDF")
    assert "3 events" in Path("report.html").read_text(encoding="utf-8")
    assert np.ptp(Image.open("scene.png").convert("L")) > 100
