"""Moduli from surveys, against the materials with which they were simulated.

Run as a program under mpirun, this file prints what several ranks find.
"""

import json
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from mpi4py import MPI
from simulated_surveys import fitted, misses, survey, transmitted, with_surveys
from trials import EXAMPLES

import mtinv_fx as mt
from mtinv_fx.fem.mesh.shapes import structured_mesh
from mtinv_fx.io.store import Store
from mtinv_fx.workflow.epochs import Epochs
from mtinv_fx.workflow.imaging.uniform import check_surveys, survey_model
from mtinv_fx.workflow.plan import shared_plan

BLOCK, TOP, DURATION = mt.Rectangle((0.08, 0.06)), 160e3, 160e-6
GUESS = mt.Material(density=2650, vp=5300, vs=3100, q=80, q_frequency=100e3, axis=(0, 1, 0))
TRUE = replace(GUESS, vp=5000, vs=2850, epsilon=-0.08, delta=-0.05, q=35)
PLACES = [(11, 0), (47, 0), (80, 13), (80, 41), (66, 60), (29, 60), (0, 49), (0, 22)]
SENSORS = [mt.Sensor(f"S{k}", np.divide(place, 1e3)) for k, place in enumerate(PLACES)]
IN_PLANE = slice(4)  # plane strain does not feel c66


@cache
def waves(material=TRUE):
    return transmitted(BLOCK, material, SENSORS, TOP, DURATION, accuracy=0.001)


def shots_of(material=TRUE, **options):
    return survey(waves(material), SENSORS, DURATION, **options)


def case_of(shots, guess=GUESS, specimen=BLOCK, sensors=SENSORS, band=(40e3, TOP)):
    record = replace(shots[0][0], trigger=shots[0][1].time)
    waveforms = mt.Waveforms([record], "velocity", window=(-1e-5, 1e-4))
    case = mt.Case(specimen, guess, sensors, waveforms, mt.Inversion(band=band), learn=True)
    return with_surveys(case, shots)


def altered(shots, change):
    """`change` maps a shot, a channel's name and its samples to other samples."""
    return [
        (
            replace(
                record,
                traces={
                    name: replace(trace, samples=change(shot, name, trace.samples))
                    for name, trace in record.traces.items()
                },
            ),
            shot,
        )
        for record, shot in shots
    ]


def check(found, material=TRUE):
    errors, in_stds = misses(found, material.moduli)
    assert abs(errors[IN_PLANE]).max() < 0.02
    assert abs(in_stds[IN_PLANE]).max() < 3
    assert abs(found.q - material.q) < 3 * found.q_std < 0.3 * material.q


@pytest.fixture(scope="module")
def triaxial():
    """Simulated by another program, with speeds that vary and sensors that are misplaced."""
    truth = json.loads((EXAMPLES / "triaxial" / "truth.json").read_text())
    return mt.load_case(EXAMPLES / "triaxial" / "case.toml"), truth


@pytest.mark.slow
@pytest.mark.parametrize("speeds", [1.0, 1.15])
def test_the_triaxial_example_gives_its_three_stages(triaxial, speeds):
    case, truth = triaxial
    guess = replace(case.material, vp=speeds * case.material.vp, vs=speeds * case.material.vs)
    materials, warnings = fitted(replace(case, material=guess))
    assert not warnings
    for found, moduli in zip(materials, truth["moduli"], strict=True):
        errors, in_stds = misses(found, moduli)
        assert abs(errors[[0, 2, 3, 4]]).max() < 0.02
        assert abs(in_stds).max() < 2.5
        assert found.q == pytest.approx(truth["q"], rel=0.15)
        assert found.time == pytest.approx(moduli["time"], abs=2)


@pytest.mark.slow
def test_platens_that_were_not_stated_give_a_warning_and_bars_that_hold(triaxial):
    case, truth = triaxial
    materials, warnings = fitted(replace(case, specimen=replace(case.specimen, platens=None)))
    assert sum("its platens" in each for each in warnings) == 3
    for found, moduli in zip(materials, truth["moduli"], strict=True):
        assert abs(misses(found, moduli)[1]).max() < 3.5


def test_a_block_gives_the_moduli_that_it_feels_and_says_so_of_the_other():
    (found,), warnings = fitted(case_of(shots_of()))
    check(found)
    assert found.c66_std > 0.1 * found.c66
    assert len(warnings) == 1
    assert "does not fix c66" in warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(("vp", "vs"), [(1.15, 1.15), (0.85, 0.85), (1.12, 0.9), (0.88, 1.1)])
def test_a_first_guess_that_is_far_off_skips_no_cycle(vp, vs):
    check(fitted(case_of(shots_of(), replace(GUESS, vp=vp * TRUE.vp, vs=vs * TRUE.vs)))[0][0])


@pytest.mark.slow
def test_a_box_is_fitted_on_the_whole_mesh():
    box, guess = mt.Box((0.05, 0.04, 0.035)), replace(GUESS, axis=None)
    true = replace(TRUE, gamma=-0.05, axis=(0, 0, 1))
    places = np.random.default_rng(0).uniform(0.15, 0.85, (9, 3))
    places[np.arange(9), np.arange(9) % 3] = np.arange(9) % 2
    sensors = [mt.Sensor(f"S{k}", place * box.extent) for k, place in enumerate(places)]
    shots = survey(transmitted(box, true, sensors, 90e3, DURATION, 0.01), sensors, DURATION)
    (found,), _ = fitted(case_of(shots, guess, box, sensors, (30e3, 90e3)))
    errors, in_stds = misses(found, true.moduli)
    assert abs(errors[[0, 2, 3, 4]]).max() < 0.02
    assert abs(in_stds).max() < 3


@pytest.mark.slow
def test_of_a_mesh_with_regions_the_largest_is_fitted():
    plain = structured_mesh(BLOCK, 0.01)
    low = plain.nodes[plain.cells, 1].mean(axis=1) < 0.01
    mesh = replace(plain, regions={"foot": np.flatnonzero(low), "rock": np.flatnonzero(~low)})
    foot = mt.Material(density=7850, vp=5900, vs=3200)
    true = {"foot": replace(foot, q=TRUE.q, q_frequency=TRUE.q_frequency), "rock": TRUE}
    shots = survey(transmitted(mesh, true, SENSORS, TOP, DURATION, 0.001), SENSORS, DURATION)
    case = case_of(shots, {"foot": foot, "rock": GUESS}, mesh)
    (found,), _ = fitted(case)
    check(found)
    (state,) = Epochs.of_case(case, (found,)).states
    assert (state["foot"].vp, state["rock"].vp) == (foot.vp, pytest.approx(TRUE.vp, rel=0.01))
    with pytest.raises(mt.InputError, match="one Q for all regions"):
        check_surveys(replace(case, material={"foot": replace(foot, q=900), "rock": GUESS}))


@pytest.mark.slow
def test_fifty_noisy_surveys_share_one_basis_and_their_bars_hold(tmp_path):
    shots = [each for k in range(50) for each in shots_of(time=60.0 * k, seed=k, noise=0.3)]
    materials, _ = fitted(case_of(shots), store=Store(tmp_path))
    assert len(materials) == 50
    assert len(list(tmp_path.glob("*.npz"))) == 1
    in_stds = np.array([misses(each, TRUE.moduli)[1][IN_PLANE] for each in materials])
    assert (abs(in_stds) < 1.96).mean() > 0.9
    assert in_stds.std() > 0.3


def test_a_shot_with_the_wrong_sender_is_named_and_passed_over():
    shots = shots_of()
    for index, other in ((2, "S6"), (6, "S2")):
        shots[index] = shots[index][0], replace(shots[index][1], sender=other)
    (found,), warnings = fitted(case_of(shots))
    check(found)
    assert any("0S2" in each and "0S6" in each and "sender" in each for each in warnings)


def test_flat_and_clipped_channels_are_named_and_left_out():
    def spoil(shot, name, samples):
        top = 0.2 * abs(samples).max()
        if name == "S3":
            return 0 * samples
        return samples.clip(-top, top) if shot.sender == "S5" else samples

    (found,), warnings = fitted(case_of(altered(shots_of(), spoil)))
    check(found)
    assert any(each.startswith("shot 0S5 is passed over") for each in warnings)
    assert any(each.startswith("sensor S3 is") for each in warnings)


def test_a_survey_of_noise_gives_no_material():
    rng = np.random.default_rng(0)
    noise = altered(shots_of(time=100.0), lambda _, __, samples: rng.standard_normal(len(samples)))
    (found,), warnings = fitted(case_of(shots_of() + noise))
    check(found)
    assert any("100.35 s is left out" in each for each in warnings)


def test_it_is_an_error_if_no_survey_fits():
    shots = shots_of()
    wrong = [
        (record, replace(shot, sender=f"S{3 * k % 8 ^ 1}"))
        for k, (record, shot) in enumerate(shots)
    ]
    with pytest.raises(mt.InputError, match=r"no survey could be fitted.*check the senders"):
        fitted(case_of(wrong))


def test_what_cannot_be_fitted_is_refused_at_once():
    shots = shots_of()
    case = case_of(shots)
    check_surveys(case)
    late = [(record, replace(shot, time=shot.time + 5)) for record, shot in shots]
    for spoilt, message in [
        (with_surveys(case, shots[:2]), "3 senders or more"),
        (with_surveys(case, late), "not within its record"),
        (case_of(shots[:3], sensors=SENSORS[:3]), "at least 4 sensors"),
    ]:
        with pytest.raises(mt.InputError, match=message):
            check_surveys(spoilt)
    records, table = zip(*shots, strict=True)
    with pytest.raises(mt.InputError, match="0S7 has no shot"):
        mt.Surveys(records, table[:-1])
    with pytest.raises(mt.InputError, match="no record '0S7'"):
        mt.Surveys(records[:-1], table)


def test_a_model_that_outgrows_the_memory_is_refused_before_it_is_made():
    plan = shared_plan(case_of(shots_of()), MPI.COMM_SELF)
    with pytest.raises(mt.InputError, match="GB of memory"):
        survey_model(replace(plan, machine=replace(plan.machine, memory=1e6)))


def slowing():
    """The last stage is too slow for the basis that the first guess gave."""
    return [TRUE, replace(TRUE, vp=4600, vs=2650), replace(TRUE, vp=4200, vs=2400)]


@pytest.mark.slow
def test_two_ranks_follow_a_rock_that_slows_by_a_fifth():
    from commands import run

    done = run([sys.executable, __file__], ranks=2, PYTHONPATH=":".join(sys.path))
    assert done.returncode == 0, done.stderr
    for found, material in zip(json.loads(done.stdout), slowing(), strict=True):
        check(mt.SurveyedMaterial(**found), material)


if __name__ == "__main__":
    stages = [shots_of(each, time=60.0 * k, seed=k) for k, each in enumerate(slowing())]
    materials, _ = fitted(case_of([each for stage in stages for each in stage]), MPI.COMM_WORLD)
    if MPI.COMM_WORLD.rank == 1:
        print(json.dumps([vars(each) for each in materials]))
