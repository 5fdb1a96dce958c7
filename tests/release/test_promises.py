"""Programs written against each release keep working, and what it stored opens whole.

Each release wrote the folder of its number, through `surface.py` and `make_files.py`.
"""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from trials import assert_found

import mtinv_fx as mt
from mtinv_fx.cli import main
from mtinv_fx.fem.mesh import shapes
from mtinv_fx.io.tables.sources import read_sources
from mtinv_fx.workflow import supply

HERE = Path(__file__).parent
NOW = runpy.run_path(str(HERE / "surface.py"))
CASES = ["0.1.0/reduced", "0.1.0/direct", "0.1.0/core"]
CASES += ["0.2.0/azimuthal", "0.2.0/stepped", "0.2.0/learned"]


@pytest.fixture(params=["0.1.0", "0.2.0"])
def surface(request):
    return json.loads((HERE / request.param / "surface.json").read_text())


def broken_calls(then, now):
    """How a call that suited the parameters `then` can fail, or change its meaning, `now`."""
    old, new = ({name: rest for name, *rest in each} for each in (then, now))
    by_place = [[n for n, kind, _ in each if kind.startswith("POSITIONAL")] for each in (then, now)]
    if by_place[1][: len(by_place[0])] != by_place[0]:
        yield f"the order {by_place[0]} became {by_place[1]}"
    for name, (kind, default) in old.items():
        if name not in new or new[name][0] not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is gone"
        elif default is not None and new[name][1] != default:
            yield f"the default of {name} became {new[name][1]}"
    for name, (kind, default) in new.items():
        if name not in old and default is None and not kind.startswith("VAR"):
            yield f"{name} is new and required"


def test_the_comparison_notices_each_kind_of_break():
    def breaks(function):
        then = NOW["parameters"](lambda a, b=1, *, c=2: None)
        return list(broken_calls(then, NOW["parameters"](function)))

    assert not breaks(lambda a=0, b=1, c=2, *, d=3: None)
    assert breaks(lambda a, d=0, b=1, *, c=2: None) and breaks(lambda a, b=1: None)
    assert breaks(lambda a, b=5, *, c=2: None) and breaks(lambda a, b=1, *, c=2, d: None)


def test_python_names_and_their_arguments(surface):
    now = NOW["python_names"]()
    assert not surface["python"].keys() - now.keys()
    calls = {name: then for name, then in surface["python"].items() if then is not None}
    assert not [(name, why) for name in calls for why in broken_calls(calls[name], now[name])]


def test_the_imports_that_the_manual_showed():
    from mtinv_fx.model.cracks import crack
    from mtinv_fx.model.material import Material
    from mtinv_fx.model.mechanism import decompose

    assert (crack, Material, decompose) == (mt.crack, mt.Material, mt.decompose)


def test_commands_and_their_flags(surface):
    now, known = NOW["commands"](), {name.split()[0] for name in surface["commands"]}
    for name, then in surface["commands"].items():
        assert (now[name]["nargs"], now[name]["default"]) == (then["nargs"], then["default"]), name
        assert now[name]["required"] <= then["required"], name
        assert not now[name]["choices"] or set(now[name]["choices"]) >= set(then["choices"]), name
    added = [name for name in now.keys() - surface["commands"].keys() if name.split()[0] in known]
    assert not [name for name in added if now[name]["required"]]


def test_case_keys(surface):
    assert not surface["case"].keys() - set(NOW["case_keys"]())


@pytest.fixture(params=CASES)
def folder(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(HERE / request.param, tmp_path / "case"))
    return Path.cwd()


def test_stored_fields_give_the_same_event_without_a_solve(folder, monkeypatch):
    """Learned sensors and surveys are fitted anew, so they ask for fields of their own."""
    saved = mt.load_result("saved")
    if saved.calibrated:
        monkeypatch.setattr(supply, "_compute", lambda *_: pytest.fail("it passed over the store"))
    assert main(["invert", "case.toml", "--cache", "store", "--out", "saved", "--overwrite"]) == 0
    events = mt.load_result("saved").events
    if saved.calibrated:
        assert_found(events, read_sources(folder / "truth.json"))
    for then, now in zip(saved.events, events, strict=True):
        assert np.linalg.norm(now.position - then.position) < 0.05e-3
        assert mt.tensor_angle(now.moment_tensor, then.moment_tensor) < 1
        assert now.scalar_moment == pytest.approx(then.scalar_moment, rel=0.02)


def test_a_cylinders_nodes_keep_their_last_bits():
    """Its sensors' normals inherit them, and the names of its stored fields depend on those."""
    mesh = shapes.structured_mesh(mt.Cylinder(0.025, 0.1), 0.01)
    shares = shapes._patch("hexahedron", mesh.order, [1, 1, 10])[..., 2]
    assert set(mesh.nodes[:, 2]) <= set(0.1 * shares.ravel())


def assert_holds(whole, part, where="result"):
    if isinstance(part, dict):
        for key in part.keys() - {"format_version"}:
            assert_holds(whole[key], part[key], f"{where}.{key}")
    elif isinstance(part, list):
        for pair in zip(whole, part, strict=True):
            assert_holds(*pair, where)
    else:
        assert whole == part, where


def test_a_saved_result_opens_whole(folder):
    result = mt.load_result("saved")
    mt.save_result(result, "again")
    then, now = (json.loads(Path(name, "result.json").read_text()) for name in ("saved", "again"))
    for record in then["records"]:  # not a content, but where the evidence lies
        assert (folder / "saved" / "records" / record.pop("evidence_file")).is_file()
    del then["case_identity"]
    assert_holds(now, then)
    assert sum(len(axes.lines) for axes in mt.figure(result, "waveforms").axes) > 0
