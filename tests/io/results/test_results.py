import csv
import json
import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import made_up_results as made_up
import numpy as np
import pytest
import pyvista
from made_up_results import assert_same

from mtinv_fx.io.results import folder as folders
from mtinv_fx.io.results import lazy
from mtinv_fx.io.results.folder import load_result, save_result
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.surveys import Image
from mtinv_fx.model.variation import Variation


def strict_json(folder):
    return json.loads((folder / "result.json").read_text(), parse_constant=pytest.fail)


def table(folder):
    with (folder / "events.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def saved(tmp_path):
    save_result(made_up.result(), tmp_path / "out")
    return tmp_path / "out"


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("force", [False, True])
def test_a_round_trip_loses_nothing(tmp_path, dim, force):
    result = made_up.result(dim=dim, force=force, calibrated=force)
    save_result(result, tmp_path)
    assert_same(load_result(tmp_path), result)
    assert_same(load_result(str(tmp_path / "result.json")), result)


def test_the_documented_names(saved):
    data = strict_json(saved)
    shot, _, broken = data["records"]
    event = shot["events"][0]
    assert data["format_version"] == 2
    assert (shot["name"], shot["variance_reduction"]) == ("shot", 0.875)
    assert shot["dropped_channels"] == {"S7": "flat"}
    assert "error" not in shot
    assert "empty" in broken["error"]
    assert broken["events"] == []
    assert event["moment_tensor"] == {"xx": 1, "yy": 2, "zz": 3, "yz": 4, "xz": 5, "xy": 6}
    assert event["scalar_moment"] == pytest.approx(84**0.5)
    assert event["position_std"][0] == pytest.approx((2**-20 + 2**-24) ** 0.5)
    assert event["reliable"] is True
    assert "impulse" not in event


def test_a_force_has_an_impulse_in_place_of_moments(tmp_path):
    save_result(made_up.result(force=True), tmp_path)
    event = strict_json(tmp_path)["records"][0]["events"][0]
    assert event["impulse"] == [1, 1.125, 1.25]
    assert not {"moment_tensor", "scalar_moment"} & set(event)
    row = table(tmp_path)[0]
    assert (row["impulse_y_Ns"], row["mxx_Nm"]) == ("1.125", "")
    assert pyvista.read(tmp_path / "events.vtp")["impulse_Ns"][0].tolist() == event["impulse"]


def test_non_finite_numbers_are_null_and_come_back(tmp_path):
    event = replace(
        made_up.event(), angle_std=np.nan, position_covariance=np.diag([1, np.inf, np.nan])
    )
    result = made_up.result((replace(made_up.record(), events=(event,)),))
    result = replace(result, provenance={"a.b": [1.0, -np.inf]})
    save_result(result, tmp_path)
    assert strict_json(tmp_path)["records"][0]["events"][0]["position_std"] == [1, None, None]
    assert_same(load_result(tmp_path), result)


def test_exports_keep_six_distinct_components_apart(saved):
    row, cloud = table(saved)[1], pyvista.read(saved / "events.vtp")
    for name, value in {"xx": 1, "yy": 2, "zz": 3, "yz": 4, "xz": 5, "xy": 6}.items():
        assert float(row[f"m{name}_Nm"]) == cloud[f"m{name}_Nm"][1] == value
    assert (cloud["moment_tensor_Nm"][1].reshape(3, 3) == made_up.TENSOR).all()
    assert (cloud.points == [event.position for event in made_up.result().events]).all()
    assert (cloud.n_verts, cloud["reliable"].tolist()) == (2, [1, 0])
    assert (row["record"], row["event"]) == ("shot", "2")
    assert float(row["origin_time_s"]) == made_up.result().events[1].origin_time
    assert row["warnings"] == "2 µs from the edge"


@pytest.mark.parametrize(("calibrated", "unit"), [(True, "Nm_per_m"), (False, "relative")])
def test_plane_and_relative_moments_are_labelled(tmp_path, calibrated, unit):
    save_result(made_up.result(dim=2, calibrated=calibrated), tmp_path)
    assert table(tmp_path)[0][f"mxy_{unit}"] == "6.0"
    cloud = pyvista.read(tmp_path / "events.vtp")
    assert cloud[f"moment_tensor_{unit}"][0].tolist() == [1, 6, 0, 6, 2, 0, 0, 0, 0]


@pytest.mark.parametrize(("force", "column"), [(False, "moment{}_Nm"), (True, "impulse{}_Ns")])
def test_the_size_in_the_band_is_stored_and_exported(tmp_path, force, column):
    sizes = {"band_moment": 2.5, "band_moment_std": 0.25, "static_is_resolved": np.False_}
    events = replace(made_up.event(force=force), **sizes), made_up.event(force=force)
    result = made_up.result((replace(made_up.record(), events=events),))
    save_result(result, tmp_path)
    assert_same(load_result(tmp_path), result)
    names = [f"band_{column.format(end)}" for end in ("", "_std")] + ["static_is_resolved"]
    rows = [[row[name] for name in names] for row in table(tmp_path)]
    assert rows == [["2.5", "0.25", "0"], ["", "", "1"]]
    assert pyvista.read(tmp_path / "events.vtp")[names[0]][0] == 2.5


def test_no_records_still_give_valid_files(tmp_path):
    save_result(made_up.result(()), tmp_path)
    assert load_result(tmp_path).records == ()
    assert table(tmp_path) == []
    assert pyvista.read(tmp_path / "events.vtp").n_points == 0


def test_any_name_is_stored_and_formulas_stay_text(tmp_path):
    formulas = ["=1+1", "+A1", "-2", "@SUM(A1)", " =1", "\t1"]
    others = ["shot", "SHOT", "../up", "", "x" * 999, 'a,"b"\nc', "试样", "\udcff"]
    names = formulas + others
    result = made_up.result(tuple(made_up.record(name, shift=n) for n, name in enumerate(names)))
    save_result(result, tmp_path)
    assert_same(load_result(tmp_path), result)
    written = [row["record"] for row in table(tmp_path)[::2]]
    assert written[:-1] == ["'" + name for name in formulas] + others[:-1]


def test_two_records_of_one_name_are_refused(tmp_path):
    with pytest.raises(InputError, match="two records"):
        save_result(made_up.result((made_up.record(), made_up.record(shift=2))), tmp_path)


def test_saving_again_needs_overwrite_and_keeps_the_evidence(saved):
    loaded = load_result(saved)
    with pytest.raises(InputError, match="overwrite"):
        save_result(loaded, saved)
    for target in (saved, saved, saved.parent / "copy"):
        save_result(loaded, target, overwrite=True)
        assert_same(load_result(target), made_up.result())


def test_evidence_is_read_late_and_may_be_missing(saved):
    record = load_result(saved).records[0]
    (path,) = saved.glob("records/*.data")
    assert_same(pickle.loads(pickle.dumps(record)), made_up.record())
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(InputError, match=r"damaged.*journal-"):
        _ = record.evidence
    shutil.rmtree(saved / "records")
    assert record.evidence is None


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 2', '"format_version": 3', "later mtinv-fx"),
        ('"format_version": 2', '"version": 2', "'format_version' is missing"),
        ('"records": [', '"records": [[', "damaged"),
        ('"records": [', '"records": [3,', "damaged"),
        ('"xy": 6.0', '"yx": 6.0', "'xy' is missing"),
        ('"pulse_width": 2e-06', '"pulse_width": "wide"', "pulse_width"),
        ('"position": [0.0,', '"position": [null,', "position"),
        ('"evidence_file": "', '"evidence_file": "../', "evidence_file"),
        ('"evidence_id": "', '"evidence_id": "-', "evidence_id"),
        ('"facets": [[1', '"facets": [[9', "outline"),
    ],
)
def test_a_later_or_damaged_result_is_refused(saved, old, new, message):
    path = saved / "result.json"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"result\.json: .*{message}"):
        load_result(saved)


@pytest.mark.parametrize("chunk", [2, 701, 10**6])
def test_a_large_result_is_parsed_as_it_is_used(saved, monkeypatch, chunk):
    monkeypatch.setattr(folders, "_PARSED_AT_ONCE", 0)
    monkeypatch.setattr(lazy, "_CHUNK", chunk)
    path, expected = saved / "result.json", made_up.result()
    text, result = path.read_text(), load_result(saved)
    path.unlink()
    assert_same(replace(result, records=result.records[:]), expected)
    assert result.records.index(result.records[-1]) == 2
    assert_same(pickle.loads(pickle.dumps(result)), expected)

    path.write_text(text.replace('"name": "quiet"', '"name": quiet'))
    records = load_result(saved).records
    assert (len(records), records[2].name) == (3, "broken")
    with pytest.raises(InputError, match=r"result\.json: .*damaged"):
        records[1]
    for indent in (None, 0, 2):  # as another program may leave it
        path.write_text(json.dumps(json.loads(text), indent=indent))
        assert_same(load_result(saved), expected)


def test_an_image_is_stored_once_beside_the_result(tmp_path):
    nodes = made_up.ramp(2, 3, 4)
    variation = Variation(origin=(0, 0, 0), spacing=0.005, factors=made_up.ramp(2, 3, 4, 5) / 3)
    image = Image(variation=variation, resolution=nodes / 7, filled=nodes / 9, q=80.0)
    uniform = made_up.learned().materials[0]
    materials = (uniform, replace(uniform, image=image), replace(uniform, time=9.0, image=image))
    result = replace(made_up.result(), materials=materials)
    save_result(result, tmp_path)
    assert_same(load_result(tmp_path), result)
    (path,) = tmp_path.glob("images/*.npz")
    assert [each["image"] for each in strict_json(tmp_path)["materials"]] == [
        None,
        *[path.name] * 2,
    ]
    assert (tmp_path / "images.pvd").exists()
    path.unlink()
    with pytest.raises(InputError, match=r"images/image-.* is missing"):
        load_result(tmp_path)


def test_a_missing_result_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"no result\.json"):
        load_result(tmp_path)
    with pytest.raises(InputError, match="no such file"):
        load_result(tmp_path / "absent")


def test_a_stored_result_of_format_1_still_opens_whole():
    # Users' results are in this format for good: never write these files anew.
    stored = load_result(Path(__file__).parent / "format1")
    # A mechanism opens as it was stored, though this tensor now counts as no single crack.
    crack = {
        "normal": (0.8729774816, 0.2514225737, 0.4179677093),
        "slip": (0.1552676948, 0.7768226027, 0.6102774671),
        "opening_angle": 35.8688740013,
        "crack_misfit": None,
    }
    shot, *others = made_up.result().records
    events = (replace(e, mechanism=replace(e.mechanism, **crack)) for e in shot.events)
    assert_same(stored, made_up.result((replace(shot, events=tuple(events)), *others)), 1e-9)
