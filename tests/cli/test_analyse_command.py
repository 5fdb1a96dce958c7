import dataclasses
import json

import made_up_catalogues as made
import numpy as np
import pandas as pd
import pytest
import pyvista as pv

import mtinv_fx as mt
from mtinv_fx.cli import main
from mtinv_fx.io.results.exports import event_table
from mtinv_fx.io.results.images import save_images


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("analysed")
    result = made.failure_test(120, evidence=False)
    records = (dataclasses.replace(result.records[0], name="=cmd()"), *result.records[1:])
    mt.save_result(dataclasses.replace(result, records=records), folder)
    return folder


def analysed(folder, *words):
    assert main(["analyse", str(folder), *map(str, words)]) == 0
    return json.loads((folder / "analysis.json").read_text(), parse_constant=pytest.fail)


def test_each_event_has_the_stress_of_its_time(saved, shared_data, capsys):
    log = shared_data / "faulting/load.csv"
    found = analysed(saved, "--from", "800", "--log", log, "--log-offset", "-250")
    assert found["format_version"] == 1 and "Plane: " in capsys.readouterr().out
    assert abs(found["plane"]["normal"] @ made.NORMAL) > 0.999
    assert abs((found["plane"]["point"] - made.CENTRE) @ made.NORMAL) < 5e-4
    times = [e.origin_time for e in mt.load_result(saved).events if e.reliable]
    times = np.array([time for time in times if time >= 800])
    frame = pd.read_csv(log, sep=";", decimal=",")
    expected = np.interp(times + 250, frame["Time (s)"], frame["Axial stress (MPa)"])
    stresses = [event["log"]["Axial stress (MPa)"] for event in found["events"]]
    assert stresses == pytest.approx(expected)
    table = pd.read_csv(saved / "analysis-events.csv")
    assert table["Axial stress (MPa)"].tolist() == pytest.approx(expected)
    assert table["origin_time_s"].tolist() == pytest.approx(times)


def test_a_later_run_leaves_no_table_of_an_earlier_one(saved):
    found = analysed(saved, "--compare", saved / "events.csv")
    assert found["comparison"]["median_distance"] == 0 and (saved / "analysis-growth.csv").exists()
    assert '\n"\'=cmd()",' in (saved / "analysis-events.csv").read_text()
    assert analysed(saved, "--to", "800 s")["plane"] is None
    assert not (saved / "analysis-growth.csv").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--from", "9", "--to", "1"], "after its end"),
        (["--from", "soon"], "--from"),
        (["--log", "none.csv"], "no such file"),
        (["--log-offset", "3"], "only with --log"),
        (["--region", "0,0:1,1"], "3D"),
    ],
)
def test_bad_options(saved, capsys, words, cause):
    assert main(["analyse", str(saved), *words]) == 2 and cause in capsys.readouterr().err


def test_the_pandas_table_is_events_csv(saved):
    table, stored = event_table(mt.load_result(saved)), pd.read_csv(saved / "events.csv")
    assert list(table) == list(stored) and list(table)[-1] == "place_is_reliable"
    assert table["record"][0] == "=cmd()" and len(table[table["reliable"]]) == 108
    numbers = stored.drop(columns="warnings").select_dtypes("number")
    np.testing.assert_allclose(table[list(numbers)].astype(float), numbers, rtol=1e-12)


def test_paraview_gets_each_image_at_its_time(tmp_path):
    materials = [made.imaged(5.0, 0.1), made.imaged(7.0, 0.1), made.imaged(9.0, 0.2)]
    save_images(tmp_path, materials)
    assert len(list((tmp_path / "images").iterdir())) == 2
    reader = pv.get_reader(tmp_path / "images.pvd")
    assert reader.time_values == [5, 7, 9]
    reader.set_active_time_value(9.0)
    (lattice,) = reader.read()
    moduli = materials[2].moduli_at(np.array(lattice.points))
    assert lattice["vs_along_m_per_s"] == pytest.approx(np.sqrt(moduli[:, 3] / 2700))
    save_images(tmp_path, [])
    assert not list(tmp_path.iterdir())
