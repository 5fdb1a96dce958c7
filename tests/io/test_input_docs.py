"""The pages on input files: their examples load, and they cover every key and format."""

import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
from case_files import BLOCK2D, read_one
from format_writers import write_vallen

from mtinv_fx.io.case.file import _SECTIONS, load_case
from mtinv_fx.io.readers.formats import FORMATS
from mtinv_fx.io.tables.sensors import read_sensors
from mtinv_fx.io.tables.shots import read_shots
from mtinv_fx.io.tables.sources import read_sources
from mtinv_fx.model.records import Record
from mtinv_fx.model.specimen import Mesh

DOCS = Path(__file__).parents[2] / "docs"
CASE_PAGE = (DOCS / "case-file.md").read_text(encoding="utf-8")
FORMAT_PAGE = (DOCS / "file-formats.md").read_text(encoding="utf-8")


def examples(page, language):
    return re.findall(f"```{language}\n(.*?)```", page, re.DOTALL)


def test_every_key_and_suffix_is_described():
    keys = {key for section in _SECTIONS.values() for key in section}
    assert {key for key in keys if f"`{key}`" not in CASE_PAGE} == set()
    words = {word for name, entry in FORMATS.items() for word in (name, *entry.suffixes)}
    assert {word for word in words if f"`{word}`" not in FORMAT_PAGE} == set()


def test_the_case_examples_load(tmp_path):
    def mesh(path, scale):
        nodes, cells = np.vstack([np.eye(4, 3), np.ones(3)]) * scale, [[0, 1, 2, 3], [0, 1, 2, 4]]
        groups = {"regions": {"rock": [0], "platens": [1]}, "faces": {"base": [[0, 1, 3]]}}
        return Mesh(nodes, cells, "tetrahedron", **groups)

    shutil.copytree(BLOCK2D.parent / "cylinder", tmp_path, dirs_exist_ok=True)
    (tmp_path / "sample.msh").write_text("nodes")
    write_vallen(tmp_path / "test7", Record.from_array("a", np.eye(4), "abcd", rate=1e7))
    whole, *parts = examples(CASE_PAGE, "toml")
    for part in ["", *parts]:
        replaced = tuple(f"[{name}]" for name in tomllib.loads(part))
        kept = [section for section in whole.split("\n\n") if not section.startswith(replaced)]
        (tmp_path / "case.toml").write_text("\n".join([*kept, part]), encoding="utf-8")
        record = load_case(tmp_path / "case.toml", read_mesh=mesh).waveforms.records[0].read()
        assert "S04" in record.traces


def test_the_file_examples_load(tmp_path):
    sensors, shots, waveforms = examples(FORMAT_PAGE, "csv")
    (events,) = examples(FORMAT_PAGE, "toml")
    for name, text in {"s.csv": sensors, "w.csv": waveforms, "e.toml": events}.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    (tmp_path / "shots.csv").write_text(shots)
    assert read_shots(tmp_path / "shots.csv")[1].time == 0.100064
    assert read_sensors(tmp_path / "s.csv")[1].polarity == -1
    assert read_one(tmp_path, 'files = "w.csv"').traces["S02"].samples[1] == 0.011 / 1000
    assert read_sources(tmp_path / "e.toml")[0].moment_tensor[2, 0] == 0.05
