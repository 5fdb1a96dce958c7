"""The figures of an analysis, and figures set for a journal."""

import dataclasses

import drawn_results
import made_up_catalogues as made
import numpy as np
import pytest
from matplotlib.text import Text

import mtinv_fx as mt
from mtinv_fx.cli import main
from mtinv_fx.viz.arrays import is_round
from mtinv_fx.viz.catalogue import Catalogue
from mtinv_fx.viz.maps import cut_outline


@pytest.fixture(scope="module")
def result():
    images = (drawn_results.survey(0.0), made.imaged(800.0, 0.2))
    return dataclasses.replace(made.failure_test(150), materials=images)


def dots(axes):
    return np.vstack([c.get_offsets() for c in axes.collections if hasattr(c, "get_sizes")])


def test_many_events_are_shown_without_the_unreliable_unless_they_are_asked_for(result):
    choices = {None: 135, mt.Selection(only="all"): 150, mt.Selection(classes="tensile"): 45}
    for selection, count in choices.items():
        assert len(dots(mt.figure(result, "hudson", selection=selection).axes[0])) == count


def test_the_fault_is_thin_edge_on_and_fills_its_cut_face_on(result):
    edge_on, face_on, *_ = mt.figure(result, "fault").axes
    across, height = np.array(edge_on.collections[1].get_offsets()).T
    distances = across * np.hypot(*made.NORMAL[:2]) + (height - 50) * made.NORMAL[2]
    assert distances.std() == pytest.approx(1, rel=0.25)
    assert np.ptp(np.array(dots(face_on)), axis=0) == pytest.approx(
        [50, 50 / made.NORMAL[2]], rel=0.2
    )


def test_the_density_adds_up_to_the_events_in_any_unit():
    flat = drawn_results.catalogue(100, dim=2)
    large = dataclasses.replace(flat.outline, points=flat.outline.points * 100)
    axes, bar = mt.figure(flat, "density").axes
    corners, values = axes.collections[0].get_coordinates(), axes.collections[0].get_array()
    assert values.sum() * np.prod(corners[1, 1] - corners[0, 0]) == pytest.approx(90, rel=0.02)
    assert bar.get_ylabel().startswith("events per mm²")
    axes, _ = mt.figure(dataclasses.replace(flat, outline=large), "density").axes
    assert (axes.get_xlabel(), axes.xaxis.get_major_formatter()(2500.0)) == ("x (m)", "2.5")


def test_the_image_is_slow_where_the_fault_is(result):
    before, after = (axes.collections[0] for axes in mt.figure(result, "tomography").axes[2:4])
    assert before.get_array().min() == pytest.approx(3.0)
    corners, values = after.get_coordinates(), after.get_array()
    across, height = corners[:-1, :-1][values.filled(9) < 2.6].T
    assert abs(across * np.hypot(*made.NORMAL[:2]) + (height - 50) * made.NORMAL[2]).max() < 6


def test_the_history_against_the_load(result):
    log = mt.LoadLog([0, 1000], {"Load (kN)": [5, 105]})
    _, moments = mt.figure(result, "loading", log=log, against="Load (kN)").axes
    events = [event for event in result.events if event.reliable]
    loads, sums = moments.lines[0].get_data()
    assert loads == pytest.approx([5 + event.origin_time / 10 for event in events])
    assert sums == pytest.approx(np.cumsum([event.scalar_moment for event in events]))
    with pytest.raises(mt.InputError, match="Load"):
        mt.figure(result, "loading", log=log, against="load")


def test_a_cut_through_a_core(result):
    cut = cut_outline(result.outline, made.CENTRE, np.array([0, 0, 1.0]))
    assert np.linalg.norm(cut[:, 1] - cut[:, 0], axis=1).sum() == pytest.approx(
        50 * np.pi, rel=1e-3
    )
    assert is_round(Catalogue(result)) and not is_round(Catalogue(drawn_results.result()))


def test_a_figure_for_a_journal_has_its_width_legible_type_and_embedded_fonts(result, tmp_path):
    figure = mt.figure(result, "fault", width=0.12)
    texts = [text for text in figure.findobj(Text) if text.get_visible() and text.get_text()]
    assert figure.get_figwidth() * 25.4 == pytest.approx(120)
    assert min(text.get_fontsize() for text in texts) > 6.99
    assert [axes.texts[0].get_text() for axes in figure.axes[:3]] == ["a", "b", "c"]
    mt.save_result(dataclasses.replace(result, records=result.records[:30]), tmp_path)
    assert main(["figure", str(tmp_path), "hudson", "--width", "85mm", "--class", "shear"]) == 0
    page = (tmp_path / "figures/hudson.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 240.94" in page and b"/FontFile2" in page and b"/Type3" not in page
    assert main(["figure", str(tmp_path), "fault"]) == 2


def test_the_scenes_section_follows_the_time(result):
    plotter = mt.scene(result, selection=mt.Selection(classes="tensile"), off_screen=True)
    speeds = plotter.actors["image"].mapper.dataset
    assert np.nanmin(speeds["speed"]) < 2500 and np.isnan(speeds["speed"]).any()
    (slider,) = getattr(plotter, "widgets", plotter).slider_widgets
    slider.GetRepresentation().SetValue(700.0)
    slider.InvokeEvent("InteractionEvent")
    assert np.nanmin(plotter.actors["image"].mapper.dataset["speed"]) == pytest.approx(3000)
    plotter.close()
