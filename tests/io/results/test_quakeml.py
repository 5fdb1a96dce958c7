"""The catalogue as QuakeML, read back by ObsPy and checked against the schema."""

import datetime
from dataclasses import replace
from pathlib import Path

import made_up_results as made_up
import numpy as np
import obspy
import pytest
from lxml import etree

from mtinv_fx.cli import main
from mtinv_fx.io.results.folder import save_result
from mtinv_fx.io.results.quakeml import write_quakeml

SCHEMA = Path(obspy.__file__).parent / "io" / "quakeml" / "data" / "QuakeML-1.2.rng"
NAMES = ("m_rr", "m_tt", "m_pp", "m_rt", "m_rp", "m_tp")
# xx, yy, zz, yz, xz, xy are 1 to 6. With z down this is Aki and Richards's box 4.4.
WANTED = {"enu": (3, 2, 1, -4, 5, -6), "ned": (3, 1, 2, 5, -4, -6)}


def written(folder, result, **options):
    write_quakeml(result, folder / "a.xml", **options)
    etree.RelaxNG(etree.parse(SCHEMA)).assertValid(etree.parse(folder / "a.xml"))
    return obspy.read_events(folder / "a.xml")


def double_couple(plane):
    """Aki and Richards's formulas, as rr, tt, pp, rt, rp, tp."""
    s, d, r = np.radians([plane.strike, plane.dip, plane.rake])
    sin, cos = np.sin, np.cos
    xx = -(sin(d) * cos(r) * sin(2 * s) + sin(2 * d) * sin(r) * sin(s) ** 2)
    xy = sin(d) * cos(r) * cos(2 * s) + sin(2 * d) * sin(r) * sin(2 * s) / 2
    xz = -(cos(d) * cos(r) * cos(s) + cos(2 * d) * sin(r) * sin(s))
    yy = sin(d) * cos(r) * sin(2 * s) - sin(2 * d) * sin(r) * cos(s) ** 2
    yz = -(cos(d) * cos(r) * sin(s) - cos(2 * d) * sin(r) * cos(s))
    return np.array([[-xx - yy, xz, -yz], [xz, xx, -xy], [-yz, -xy, yy]])


@pytest.mark.parametrize("frame", WANTED)
def test_six_distinct_values_land_in_up_south_east(tmp_path, frame):
    result = made_up.result()
    first, second = written(tmp_path, result, frame=frame)
    mechanism = first.preferred_focal_mechanism()
    tensor = mechanism.moment_tensor.tensor
    assert tuple(tensor[name] for name in NAMES) == WANTED[frame]
    assert [16 * tensor[f"{n}_errors"].uncertainty for n in NAMES] == list(map(abs, WANTED[frame]))
    moment = np.sqrt((14 + 2 * 77) / 2)
    assert mechanism.moment_tensor.scalar_moment == pytest.approx(moment)
    assert first.preferred_magnitude().mag == pytest.approx((np.log10(moment) - 9.1) / 1.5)

    rr, tt, pp, rt, rp, tp = WANTED[frame]
    pressure, _, tension = np.linalg.eigh([[rr, rt, rp], [rt, tt, tp], [rp, tp, pp]])[1].T
    for plane in (mechanism.nodal_planes.nodal_plane_1, mechanism.nodal_planes.nodal_plane_2):
        wanted = np.outer(tension, tension) - np.outer(pressure, pressure)
        np.testing.assert_allclose(double_couple(plane), wanted, atol=1e-9)

    origin, (x, y, z) = second.preferred_origin(), result.events[1].position
    found = (origin.longitude * 111194.93, origin.latitude * 111194.93, origin.depth)
    assert found == pytest.approx((x, y, -z) if frame == "enu" else (y, x, z))
    assert [float(second.extra[axis].value) for axis in "xyz"] == [x, y, z]
    assert second.extra.frame.value.endswith("z up" if frame == "enu" else "z down")
    assert [e.origins[0].evaluation_status for e in (first, second)] == ["preliminary", "rejected"]


@pytest.mark.parametrize(
    ("changes", "unit"),
    [({"calibrated": False}, "relative"), ({"dim": 2}, "N m/m"), ({"force": True}, "N s")],
)
def test_only_newton_metres_are_written_as_such(tmp_path, changes, unit):
    catalogue = written(tmp_path, made_up.result(**changes))
    assert [event.extra.unit.value for event in catalogue] == [unit] * 2
    text = (tmp_path / "a.xml").read_text()
    assert [tag for tag in ("<tensor", "<scalarMoment", "<magnitude") if tag in text] == []
    assert bool(catalogue[0].focal_mechanisms) == (unit == "relative")


def test_any_name_stays_text_and_no_event_is_no_fault(tmp_path):
    name = "<b>&\x01 µ"
    catalogue = written(tmp_path, made_up.result((replace(made_up.record(), name=name),)))
    assert catalogue[0].event_descriptions[0].text == "<b>&? µ"
    assert len(written(tmp_path, made_up.result(()))) == 0


def test_the_uncertainty_of_a_time_covers_its_rounding(tmp_path):
    result = made_up.result()
    event = replace(result.records[0].events[0], origin_time=23.3e-6, origin_time_std=3e-9)
    result = replace(result, records=[replace(result.records[0], events=(event,))])
    origin = written(tmp_path, result)[0].origins[0]
    assert origin.time.ns == 23_000
    assert origin.time_errors.uncertainty == pytest.approx(303e-9)


def test_the_command(tmp_path, capsys):
    save_result(made_up.result(calibrated=False), tmp_path / "results")
    words = ["export", str(tmp_path / "results"), "--quakeml", str(tmp_path / "a.xml")]
    assert main([*words, "--start", "2026-05-04T12:00:00+02:00"]) == 0
    assert "relative" in capsys.readouterr().out
    time = obspy.read_events(tmp_path / "a.xml")[0].origins[0].time.datetime
    assert time == datetime.datetime(2026, 5, 4, 10, 0, 3, 992771)
    assert (main(words), main([*words, "--overwrite", "--start", "noon"])) == (2, 2)
    assert main([*words, "--overwrite"]) == 0
