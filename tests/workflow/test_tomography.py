"""Images and sensors' places from surveys, against the bodies in which they were simulated.

Run as a program under mpirun, this file prints what several ranks find.
"""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from damaged_bodies import BLOCK, SLAB
from mpi4py import MPI
from simulated_surveys import body_of
from trials import example

import mtinv_fx as mt
from mtinv_fx.inverse.imaging.basis import Quadrature
from mtinv_fx.io.results.journal import Journal
from mtinv_fx.io.results.plain import from_plain
from mtinv_fx.runtime.progress import silent
from mtinv_fx.workflow.epochs import Epochs
from mtinv_fx.workflow.imaging.body import BodyFit
from mtinv_fx.workflow.imaging.following import traces_of
from mtinv_fx.workflow.imaging.images import Imager
from mtinv_fx.workflow.imaging.passive import asks_for_events, fit_body_to_events
from mtinv_fx.workflow.imaging.survey import Survey
from mtinv_fx.workflow.plan import shared_plan

DAMAGES = 0.0, 0.0, 0.3, 0.3, 0.3, 0.4


def speeds(material, points):
    """(points, 2): vp and vs along the axis."""
    return np.sqrt(material.moduli_at(points)[:, 2:4] / material.density)


def check_image(body, found, damage, error):
    points = body.points()
    fitted, true = speeds(found, points), speeds(body.material(damage), points)
    for wave in range(2):
        assert np.corrcoef(fitted[:, wave], true[:, wave])[0, 1] > 0.9
    assert np.sqrt(np.mean((fitted / true - 1) ** 2)) < error


def misplacement(body, fit):
    errors = fit.sensor_positions - [sensor.position for sensor in body.glued]
    return np.linalg.norm(errors, axis=1)


class Stages:
    """Checkpoints on disk, as a run keeps them."""

    def __init__(self, folder):
        self.journal, self.computed = Journal(folder, "key"), []
        self.journal.claim(case_identity="case", overwrite=False)

    def __call__(self, name, kind, work):
        if (saved := self.journal.load_stage(name)) is not None:
            return from_plain(kind, saved)
        self.computed.append(name)
        self.journal.save_stage(name, found := work())
        return found


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    stages = Stages(tmp_path_factory.mktemp("stages"))
    yield body_of(SLAB.case(*DAMAGES), checkpoint=stages), stages
    stages.journal.release()


@pytest.mark.slow
def test_the_jacobian_agrees_with_finite_differences():
    """About a body that already varies, with sensors that have already moved.

    The fit's own quadrature is coarse, and the error must go with a finer one.
    """
    body, case = SLAB, SLAB.case(0.3)
    plan, survey = shared_plan(case, MPI.COMM_SELF), Survey(case.surveys.shots)
    imager = Imager(plan, body.rock, plan.duration, MPI.COMM_SELF, silent)
    survey.load(plan.case, imager.omega, imager.duration)
    tomograph = imager.tomograph(traces_of(survey, imager), body.rock, None, "")
    parameters, band, rng = tomograph.parameters, imager.bands[0], np.random.default_rng(0)
    values = np.zeros(parameters.size())
    size, fields = parameters.size(band.modes), parameters.places.stop
    values[6:size] = 0.3 * rng.standard_normal(size - 6)
    trial = tomograph.start(values, ["image"], band)
    finer = replace(band)
    spacing = parameters.basis.extent[0] / band.quadrature.shape[0] / 8
    vars(finer)["quadrature"] = Quadrature.of(parameters.basis.bounds, spacing, band.inside)
    slopes = [tomograph.slopes(replace(trial, band=each))[1] for each in (band, finer)]
    groups = {
        "moduli": (slice(5), 0.005),
        "Q": (slice(5, 6), 0.1),
        "places": (parameters.places, 0.1),
        "all moduli in space": (slice(fields, size, 4), 0.02),
        "shear in space": (slice(fields + 1, size, 4), 0.05),
        "across in space": (slice(fields + 2, size, 4), 0.05),
        "damping": (slice(fields + 3, size, 4), 0.05),
    }
    for name, (group, length) in groups.items():
        step = np.zeros_like(values)
        step[group] = length * rng.standard_normal(len(step[group]))
        ahead, behind = (
            tomograph.start(values + sign * step, ["image"], band).waves.values for sign in (1, -1)
        )
        exact = (ahead - behind) / 2
        usual, fine = np.linalg.norm(slopes @ step[:size] - exact, axis=(1, 2)) / np.linalg.norm(
            exact
        )
        assert usual < 0.25, name
        assert fine < 0.015, name


@pytest.mark.slow
def test_a_spot_is_imaged_only_once_it_is_there(followed):
    fit, _ = followed
    assert [each.image is not None for each in fit.materials] == [each > 0 for each in DAMAGES]
    for found, damage in zip(fit.materials[2:], DAMAGES[2:], strict=True):
        check_image(SLAB, found, damage, 0.012)
        assert found.variance_reduction > 0.99
    assert not [each for each in fit.warnings if "does not fix c66" not in each]


@pytest.mark.slow
def test_the_sensors_are_found_within_their_bars(followed):
    errors = misplacement(SLAB, followed[0])
    assert np.sqrt(np.mean(errors**2)) < 0.15 * SLAB.slip
    assert (errors < 3.5 * followed[0].sensor_position_std).all()


@pytest.mark.slow
def test_the_cost_follows_the_change_and_not_the_surveys(followed):
    fit, stages = followed
    assert {"image 2", "image 5"} <= set(stages.computed)
    assert not {"image 3", "image 4"} & set(stages.computed)
    epochs = Epochs.of_case(SLAB.case(*DAMAGES), fit.materials)
    states = [epochs.at(each.time).state for each in fit.materials]
    assert states == [0, 0, 1, 1, 1, 2]
    halfway = epochs.at((fit.materials[1].time + fit.materials[2].time) / 2)
    fitted, true = (
        speeds(each, SLAB.points()) for each in (epochs.states[halfway.state], SLAB.material(0.15))
    )
    assert np.sqrt(np.mean((halfway.speed * fitted / true - 1) ** 2)) < 0.012


@pytest.mark.slow
def test_a_killed_fit_goes_on_to_the_same_answer(followed):
    fit, stages = followed
    stages.journal.drop_stage("image 5")
    stages.computed, before = [], stages.computed
    again = body_of(SLAB.case(*DAMAGES), checkpoint=stages)
    assert stages.computed == ["image 5"]
    stages.computed = before
    points = SLAB.points()
    assert again.materials[-1].moduli_at(points) == pytest.approx(
        fit.materials[-1].moduli_at(points), rel=1e-4
    )
    stages.journal.save_stage("whole", fit)
    assert from_plain(BodyFit, stages.journal.load_stage("whole")).materials == fit.materials


@pytest.mark.slow
def test_the_keys_forbid_and_force():
    forbidden = body_of(SLAB.case(0.3, tomography=False, sensor_places=False))
    assert forbidden.materials[0].image is None
    assert forbidden.sensor_positions is None
    (forced,) = body_of(SLAB.case(0.0, tomography=True)).materials
    found = speeds(forced, SLAB.points())
    assert forced.image is not None
    assert abs(found / [SLAB.rock.vp, SLAB.rock.vs] - 1).max() < 0.02


@pytest.mark.slow
def test_sensors_that_are_where_they_are_said_to_be_stay():
    fit = body_of(replace(SLAB, slip=0.0).case(0.0))
    assert fit.sensor_positions is None
    assert fit.materials[0].image is None


@pytest.mark.slow
def test_a_block_is_imaged():
    fit = body_of(BLOCK.case(0.35))
    (found,) = fit.materials
    check_image(BLOCK, found, 0.35, 0.02)
    assert np.sqrt(np.mean(misplacement(BLOCK, fit) ** 2)) < 0.3 * BLOCK.slip


@pytest.mark.slow
def test_an_image_is_resolved_only_where_its_waves_went():
    strip = replace(
        SLAB, specimen=mt.Rectangle((0.24, 0.06)), places=SLAB.places[SLAB.places[:, 0] < 0.08]
    )
    (found,) = body_of(strip.case(0.0, tomography=True)).materials
    among, beyond = found.resolution_at(np.array([[0.04, 0.03], [0.23, 0.03]]))
    assert among > 0.8
    assert beyond < among / 2


@pytest.mark.slow
def test_events_alone_give_the_spot_and_the_sensors():
    plan = shared_plan(SLAB.heard(0.0, 0.4), MPI.COMM_SELF)
    fit = fit_body_to_events(plan, 1.0, MPI.COMM_SELF, silent, lambda name, kind, work: work())
    before, after = fit.materials
    assert (before.time, after.time) == pytest.approx((61.5, 121.5), abs=0.5)
    assert before.image is None
    check_image(SLAB, after, 0.4, 0.015)
    assert np.sqrt(np.mean(misplacement(SLAB, fit) ** 2)) < 0.3 * SLAB.slip


def test_events_are_asked_only_where_one_material_suits_part_of_a_test():
    case = replace(example("block2d"), learn=True)
    assert asks_for_events(case, [0.05] * 40 + [0.4] * 20)
    assert not asks_for_events(case, [0.4] * 60)
    assert not asks_for_events(case, [0.02] * 40 + [0.1] * 20)
    assert asks_for_events(replace(case, tomography=True), [0.4] * 60)
    assert not asks_for_events(replace(case, tomography=False), [0.05] * 40 + [0.4] * 20)


@pytest.mark.slow
def test_two_ranks_find_the_same_image():
    from commands import run

    done = run([sys.executable, __file__], ranks=2, PYTHONPATH=":".join(sys.path))
    assert done.returncode == 0, done.stderr
    alone = speeds(body_of(SLAB.case(0.3)).materials[0], SLAB.points())
    assert np.array(json.loads(done.stdout)) == pytest.approx(alone, rel=2e-3)


if __name__ == "__main__":
    (imaged,) = body_of(SLAB.case(0.3), MPI.COMM_WORLD).materials
    if MPI.COMM_WORLD.rank == 1:
        print(json.dumps(speeds(imaged, SLAB.points()).tolist()))
