import base64
import dataclasses
import io
import json
import re
import shutil
import sys
from html.parser import HTMLParser

import drawn_results as made
import numpy as np
import pytest
from PIL import Image

import mtinv_fx as mt
from mtinv_fx.analysis.selection import Selection
from mtinv_fx.viz import rendering
from mtinv_fx.viz.report import page as report


class Page(HTMLParser):
    """The tags, the text and the tables' cells, as a browser would take them."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self.tables, self._in_cell = [], "", {}, False
        self.scripts, self._script = {}, None
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag in ("script", "style"):
            self._script = dict(attributes).get("id", tag)
        elif tag == "table":
            self._rows = self.tables.setdefault(dict(attributes).get("id"), [])
        elif tag == "tr":
            self._rows.append([])
        elif tag == "td":
            self._rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell &= tag != "td"
        self._script = None

    def handle_data(self, data):
        if self._script:
            self.scripts[self._script] = data
            return
        self.text += data
        if self._in_cell:
            self._rows[-1][-1] += data

    def rows(self, name):
        return [row for row in self.tables[name] if row]

    def data(self, name="data"):
        return json.loads(self.scripts[name])

    def column(self, name):
        return self.data()["events"][name]["values"]


@pytest.fixture
def no_figures(monkeypatch):
    """For tests of words, which need not wait for pixels."""
    monkeypatch.setattr(report, "figure_image", lambda figure: Image.new("RGB", (1, 1)))


def test_block2d_is_one_offline_page_with_its_answer_first(block2d):
    made_report = mt.make_report(block2d)
    page = Page(made_report.html)
    assert made_report.warnings == ()
    links = [tag[key] for _, tag in page.tags for key in ("src", "href") if key in tag]
    assert all(link.startswith(("data:", "#")) for link in links)
    assert not re.search(r"https?:|url\(|@import", page.scripts["script"] + page.scripts["style"])
    assert "default-src 'none'" in made_report.html[:500]
    ids = [tag["id"] for _, tag in page.tags if "id" in tag]
    assert {link[1:] for link in links if link[0] == "#"} <= set(ids)
    assert (
        ids.index("answer") < ids.index("events") < ids.index("evidence") < ids.index("provenance")
    )
    embedded = [base64.b64decode(tag["src"].split(",")[1]) for n, tag in page.tags if n == "img"]
    assert sorted(embedded) == sorted(made_report.pictures.values()) and len(embedded) == 7
    assert all(np.ptp(Image.open(io.BytesIO(png)).convert("L")) > 100 for png in embedded)
    found = np.array([page.column(name) for name in ("time", "x", "y", "size")]).T
    expected = [(1e6 * e.origin_time, *(1e3 * e.position), e.scalar_moment) for e in block2d.events]
    assert found == pytest.approx(np.array(expected), rel=1e-5)


def test_names_stay_text_and_never_become_file_names(only_words):
    name = '../</script><img src=x onerror="alert(1)">{{ 7*7 }}&amp;'
    changes = {"channels": (name, "S2"), "dropped_channels": {name: name}, "warnings": (name,)}
    records = made.record(name, made.event(np.eye(2)), **changes), mt.RecordResult(name="\udcff")
    provenance = {"path": "<i>.toml", "checksums": {name: name}}
    result = made.result(*records, dim=2, names=(name, "S2"), provenance=provenance)
    made_report = mt.make_report(result)
    page = Page(made_report.html.encode().decode())
    assert page.column("record")[0] == page.rows("sensors")[0][0] == name
    assert not any("onerror" in tag for _, tag in page.tags) and "report: <i>" in page.text
    assert all(report.PICTURE_FILE.fullmatch(file) for file in made_report.pictures)


@pytest.mark.filterwarnings("error:::mtinv_fx")
def test_every_kind_of_record_is_accounted_for(no_figures):
    def damaged():
        raise mt.InputError("cut.npz is damaged")

    lost = made.event([0.0, 1.0], reliable=False, error=np.nan)
    records = (
        made.record("drop", made.event([1.0, 0.0]), lost, warnings=("event 2: in doubt",)),
        made.record("quiet"),
        made.record("bare", made.event([0.0, 2.0]), evidence_source=None),
        made.record("cut", made.event([0.0, 2.0]), evidence_source=damaged),
        mt.RecordResult(name="broken", error="the file is empty"),
    )
    made_report = mt.make_report(made.result(*records, dim=2, calibrated=False))
    page = Page(made_report.html)
    before_the_table = page.text[: page.text.index("Reliable events")]
    for words in ("file is empty", "in doubt", "no event was found", "are relative", "is damaged"):
        assert words in before_the_table
    assert page.column("reliable") == ["yes", "no", "yes", "yes"]
    assert page.text.count("No evidence is stored") == 2 and "N·s" not in page.text
    assert "waveforms of 2 records are missing" in made_report.warnings[-1]
    assert "report-record-2-waveforms.png" in made_report.pictures


def test_a_result_of_nothing_but_errors_has_a_report(no_figures):
    result = made.result(mt.RecordResult(name="broken", error="the file is empty"), dim=2)
    assert "1 record could not be inverted" in Page(mt.make_report(result).html).text


def test_every_event_is_listed_and_the_largest_have_waveforms_if_not_all_fit(
    only_words, monkeypatch
):
    result = made.catalogue(300, dim=2)
    assert len(Page(mt.make_report(result).html).data("waves")["found"]) == 300
    monkeypatch.setattr(report, "_PAGE_BYTES", 0)
    monkeypatch.setattr(report, "_LEAST_WAVEFORM_BYTES", 30_000)
    made_report = mt.make_report(result, records=["17.1", "hit000[12]"])
    page = Page(made_report.html)
    held = {int(index) for index in page.data("waves")["found"]}
    assert len(page.column("label")) == 300 and f"waveforms of {len(held)} of the 300" in page.text
    for reliable in (True, False):
        sizes = [(e.reliable == reliable) * e.scalar_moment for e in result.events]
        assert {1, 2, 16, *np.argsort(sizes)[-5:]} < held and len(held) < 60
    drawn = {name.split("-")[2] for name in made_report.pictures if "record" in name}
    assert drawn == {"2", "3", "17"}
    with pytest.raises(mt.InputError, match="no record named 'hit'"):
        mt.make_report(result, records=["hit"])


def test_the_specimen_the_sensors_and_the_reliable_fit_come_before_the_noise(only_words):
    noise = [
        made.record(f"noise{k}", made.event(np.eye(3), reliable=False), variance_reduction=0.05,
                    warnings=("it explains no more than noise could",))
        for k in range(30)
    ]  # fmt: skip
    faults = {
        "dropped_channels": {"S2": "flat"},
        "warnings": ("clipped samples were restored, and count for less, on S3",),
    }
    bursts = [mt.RecordResult(name="burst", set_aside="an electrical burst")] * 4
    rock, steel = ({"density": density, "vp": 5200, "vs": 3000} for density in (2650, 7850))
    specimen = {"type": "Cylinder", "radius": 0.025, "height": 0.1}
    case = {
        "specimen": specimen | {"platens": {"length": 0.02, "material": steel}},
        "material": rock,
    }
    result = made.result(
        *noise, *bursts, made.record("good", made.event(np.eye(3)), **faults),
        names=("S1", "S2", "S3", "S4", "S40"), provenance={"case": case},
        warnings=("S40 came loose at 600 s",),
    )  # fmt: skip
    text = " ".join(Page(mt.make_report(result).html).text.split())
    expected = [
        *("Cylinder, 50 mm across and 100 mm high", "Material2650 kg/m³", "20 mm long; 7850 kg/m³"),
        *("S2: flat in 1 of 31", "S3: clipped in 1 of 31", "S40: named in the warnings", "S4 ✓"),
        *("4 set aside: an electrical burst", "99.0% fit", "no more than noise"),
    ]
    places = [text.index(words) for words in expected]
    assert places == sorted(places) and "platens › material › density7850" in text


def test_a_report_without_its_records_says_what_is_missing(only_words, tmp_path):
    mt.save_result(made.catalogue(12, dim=2), tmp_path)
    shutil.rmtree(tmp_path / "records")
    text = Page(mt.make_report(mt.load_result(tmp_path)).html).text
    assert "waveforms of 12 records are missing" in text and "drawn for 0 of 12" in text


def test_a_selection_and_a_large_bodys_units(only_words):
    result = made.catalogue(40, gap=1.0)
    outline = dataclasses.replace(result.outline, points=1000 * result.outline.points)
    chosen = Selection(start=10, end=19.5, only="reliable")
    page = Page(mt.make_report(dataclasses.replace(result, outline=outline), selection=chosen).html)
    assert page.column("label") == [f"{number}.1" for number in range(11, 20)]
    assert page.column("x")[0] == pytest.approx(result.events[10].position[0], rel=1e-5)
    assert "60 × 50 × 100 m" in page.text and "reliable events from 10 s" in page.text


@pytest.fixture
def only_words(monkeypatch):
    monkeypatch.setattr(report._Album, "draw", lambda album, name, _: album.add(name, bytes))
    monkeypatch.setattr(report, "render", lambda *_, **__: b"")


def test_a_learned_test_names_its_odd_sensors_and_lists_its_surveys(only_words):
    result = made.result(names=("S1", "<b>", "S3", "S4"), materials=(made.survey(600.0),))
    page = Page(mt.make_report(made.learned(result, reversed_=["<b>"], dead=["S4"])).html)
    assert "<b>: reversed, and corrected for" in page.text and "S4: dead" in page.text
    states = [(row[-3], row[-1]) for row in page.rows("sensors")]
    assert states == [
        ("-2.0", "learned"),
        ("0.0", "reversed"),
        ("2.0", "learned"),
        ("–", "not learned"),
    ]
    ((time, c11, *_, q, fit),) = page.rows("surveys")
    assert (time, c11, q, fit) == ("600.000", "73.01 ± 0.73", "50.0 ± 0.5", "95.0")


def test_a_size_that_the_band_does_not_fix_is_marked(only_words):
    plain = made.event(np.diag([2.0, 0, -2]))
    sizes = {"band_moment": 0.5, "band_moment_std": 0.02, "static_is_resolved": False}
    result = made.result(made.record("shot", dataclasses.replace(plain, **sizes), plain))
    page = Page(mt.make_report(result).html)
    found = [page.column(name) for name in ("size", "fixed", "band", "band_std")]
    assert found == [[2, 2], ["no", "yes"], [0.5, None], [4, None]]


def test_a_stream_is_one_recording_whose_quiet_stretches_are_no_warning(only_words):
    result = made.stream(150, stretches=40)
    made_report = mt.make_report(result)
    page = Page(made_report.html)
    assert {"report-stream.png", "report-sizes.png"} < set(made_report.pictures)
    assert re.search(r"400 ms of stream.*b = \d\.\d\d ± 0\.\d\d", page.text, re.S)
    assert "no warnings" in page.text and "No evidence" not in page.text
    assert "Records without an event" not in page.text
    assert page.column("time") == [event.origin_time for event in result.events]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("import os; os.kill(os.getpid(), 9)", "signal 9"),
        ("raise SystemExit('no EGL')", "no EGL"),
        ("import time; time.sleep(60)", "did not finish"),
    ],
)
def test_a_failed_render_costs_only_that_picture(monkeypatch, fault, cause):
    monkeypatch.setattr(report._Album, "draw", lambda album, name, _: album.add(name, bytes))
    monkeypatch.setattr(rendering, "_COMMAND", (sys.executable, "-c", fault))
    monkeypatch.setattr(rendering, "_PATIENCE", 0.5 if "sleep" in fault else 60)
    made_report = mt.make_report(made.result(made.record("shot", made.event(np.eye(3)))))
    (warning,) = made_report.warnings
    assert cause in warning and cause in Page(made_report.html).text
    assert len(made_report.pictures) == 7 and "report-scene.png" not in made_report.pictures
