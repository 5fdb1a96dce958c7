import base64
import dataclasses
import io
import re
import sys
from html.parser import HTMLParser

import drawn_results as made
import numpy as np
import pytest
from PIL import Image

import mtinv_fx as mt
from mtinv_fx.viz import rendering
from mtinv_fx.viz.report import page as report


class Page(HTMLParser):
    """The tags, the text and the tables' cells, as a browser would take them."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self.tables, self._in_cell = [], "", {}, False
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "table":
            self._rows = self.tables.setdefault(dict(attributes).get("id"), [])
        elif tag == "tr":
            self._rows.append([])
        elif tag == "td":
            self._rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell &= tag != "td"

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self._rows[-1][-1] += data

    def rows(self, name):
        return [row for row in self.tables[name] if row]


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
    assert not re.search(r"https?:|url\(|@import", made_report.html)
    ids = [tag["id"] for _, tag in page.tags if "id" in tag]
    assert {link[1:] for link in links if link[0] == "#"} <= set(ids)
    assert (
        ids.index("answer") < ids.index("events") < ids.index("evidence") < ids.index("provenance")
    )
    embedded = [base64.b64decode(tag["src"].split(",")[1]) for n, tag in page.tags if n == "img"]
    assert sorted(embedded) == sorted(made_report.pictures.values()) and len(embedded) == 7
    assert all(np.ptp(Image.open(io.BytesIO(png)).convert("L")) > 100 for png in embedded)
    for row, event in zip(page.rows("events"), block2d.events, strict=True):
        expected = [1e6 * event.origin_time, *(1e3 * event.position)]
        assert list(map(float, row[2:5])) == pytest.approx(expected, abs=0.0051)
        assert float(row[6]) == pytest.approx(event.scalar_moment, rel=0.005)


def test_tensor_components_stand_under_their_own_names(no_figures, monkeypatch):
    monkeypatch.setattr(report, "render", lambda *_, **__: b"")
    tensor = 1e-3 * np.array([[1.0, 6, 5], [6, 2, 4], [5, 4, 3]])
    html = mt.make_report(made.result(made.record("shot", made.event(tensor)))).html
    values = [float(cell.split("±")[0]) for cell in Page(html).rows(None)[0][1:7]]
    found = dict(zip(re.findall(r"<th>M(\w\w)<small>× 10⁻³ N·m", html), values, strict=True))
    assert found == {"xx": 1, "yy": 2, "zz": 3, "yz": 4, "xz": 5, "xy": 6}


def test_names_stay_text_and_never_become_file_names(no_figures):
    name = '../</script><img src=x onerror="alert(1)">{{ 7*7 }}&amp;'
    changes = {"channels": (name, "S2"), "dropped_channels": {name: name}, "warnings": (name,)}
    records = made.record(name, made.event(np.eye(2)), **changes), mt.RecordResult(name="\udcff")
    provenance = {"path": "<i>.toml", "checksums": {name: name}}
    result = made.result(*records, dim=2, names=(name, "S2"), provenance=provenance)
    made_report = mt.make_report(result)
    page = Page(made_report.html.encode().decode())
    assert page.rows("events")[0][1] == page.rows("sensors")[0][0] == name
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
    before_the_table = page.text[: page.text.index("± place")]
    for words in ("file is empty", "in doubt", "no event was found", "are relative", "is damaged"):
        assert words in before_the_table
    assert [row[-1] for row in page.rows("events")] == ["yes", "no", "yes", "yes"]
    assert page.text.count("No evidence is stored") == 2 and "N·s" not in page.text
    assert len(made_report.warnings) == 1
    assert "report-record-2-waveforms.png" in made_report.pictures


def test_a_result_of_nothing_but_errors_has_a_report(no_figures):
    result = made.result(mt.RecordResult(name="broken", error="the file is empty"), dim=2)
    assert "1 record could not be inverted" in Page(mt.make_report(result).html).text


def test_a_thousand_records_are_all_listed_and_few_are_opened(no_figures):
    result, opened = made.catalogue(1000, dim=2), []

    def watched(record):
        return dataclasses.replace(record, evidence_source=lambda: opened.append(record.name))

    result = dataclasses.replace(result, records=tuple(map(watched, result.records)))
    html = mt.make_report(result).html
    page = Page(html)
    assert len(page.rows("events")) == len(page.rows("records")) == 1000
    assert len(html) < 600_000 and "and 99 more like it" in page.text
    worst = min(result.records, key=lambda record: record.variance_reduction)
    largest = max(result.records, key=lambda r: r.events[0].reliable * r.events[0].scalar_moment)
    assert len(opened) == 8 and {worst.name, largest.name} <= set(opened)
    opened.clear()
    mt.make_report(result, records=["hit0500", "hit000[12]"])
    assert opened == ["hit0001", "hit0002", "hit0500"]
    with pytest.raises(mt.InputError, match="no record named 'hit'"):
        mt.make_report(result, records=["hit"])


@pytest.fixture
def only_words(monkeypatch):
    monkeypatch.setattr(report._Album, "draw", lambda album, name, _: album.add(name, bytes))
    monkeypatch.setattr(report, "render", lambda *_, **__: b"")


def test_a_learned_test_names_its_odd_sensors_and_lists_its_surveys(only_words):
    result = made.result(names=("S1", "<b>", "S3", "S4"), materials=(made.survey(600.0),))
    page = Page(mt.make_report(made.learned(result, reversed_=["<b>"], dead=["S4"])).html)
    assert "corrected for: <b>" in page.text and "too weak: S4" in page.text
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
    rows = Page(mt.make_report(result).html).rows("events")
    assert [row[7:10] for row in rows] == [["2.00?", "0.500", "4"], ["2.00", "–", "–"]]


def test_a_stream_is_one_recording_whose_quiet_stretches_are_no_warning(only_words):
    result = made.stream(150, stretches=40)
    made_report = mt.make_report(result)
    page = Page(made_report.html)
    assert {"report-stream.png", "report-sizes.png"} < set(made_report.pictures)
    assert re.search(r"400 ms of stream.*b = \d\.\d\d ± 0\.\d\d", page.text, re.S)
    assert "no warnings" in page.text and "No evidence" not in page.text
    assert len(page.rows("records")) == sum(bool(r.events) for r in result.records) < 40
    times = [float(row[2]) for row in page.rows("events")]
    assert times == pytest.approx([event.origin_time for event in result.events], abs=1e-7)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("import os; os.kill(os.getpid(), 9)", "signal 9"),
        ("raise SystemExit('no EGL')", "no EGL"),
        ("import time; time.sleep(60)", "did not finish"),
    ],
)
def test_a_failed_render_costs_only_that_picture(no_figures, monkeypatch, fault, cause):
    monkeypatch.setattr(rendering, "_COMMAND", (sys.executable, "-c", fault))
    monkeypatch.setattr(rendering, "_PATIENCE", 0.5 if "sleep" in fault else 60)
    made_report = mt.make_report(made.result(made.record("shot", made.event(np.eye(3)))))
    (warning,) = made_report.warnings
    assert cause in warning and cause in Page(made_report.html).text
    assert len(made_report.pictures) == 7 and "report-scene.png" not in made_report.pictures
