"""A calibration is made once, from training records, and kept."""

from dataclasses import replace

import numpy as np
import pytest
from adversary import Adversary, Condition, score, to_scale
from journals import inverted
from trials import example, with_records

import mtinv_fx as mt
from mtinv_fx.workflow.calibration import probe

RESONANT = Condition(noise=(0.02, 0.1), learn=True)


@pytest.fixture(scope="module")
def adversary():
    case = example("block2d", events=1)
    return Adversary(replace(case, material=replace(case.material, q=60.0)))


def test_added_records_change_no_other_and_a_misfit_is_told(adversary, tmp_path):
    case = adversary.rig(RESONANT, 5, 13)[0]
    *records, added = case.waveforms.records
    before = mt.invert(with_records(case, records), out=tmp_path, overwrite=True)
    before = [(event.position, event.moment_tensor) for event in before.events]
    with inverted() as names:
        after = mt.invert(case, out=tmp_path, overwrite=True)
    assert names == [added.name] and not any("relearn" in text for text in after.warnings)
    for (position, tensor), event in zip(before, after.events, strict=False):
        assert (event.position == position).all() and (event.moment_tensor == tensor).all()

    # The same specimen, after the sensors were glued on again.
    case = with_records(case, adversary.rig(RESONANT, 6, 12)[0].waveforms.records)
    kept = mt.invert(case, out=tmp_path, overwrite=True)
    assert any("no longer fit" in text and "--relearn" in text for text in kept.warnings)
    again = mt.invert(case, out=tmp_path, overwrite=True, relearn=True)
    assert not any("no longer fit" in text for text in again.warnings)
    assert max(record.unexplained for record in again.records) < 0.02


@pytest.mark.parametrize("factor", [1.015, pytest.param(0.97, marks=pytest.mark.slow)])
def test_a_slightly_wrong_vp_is_learned_from_training_records(adversary, factor, monkeypatch):
    case, truths = adversary.rig(Condition(noise=(0.02, 0.05)), 7, 12)
    voters, pooled = [], probe.pooled
    monkeypatch.setattr(probe, "pooled", lambda each: voters.append(len(each)) or pooled(each))
    stated = replace(case.material, vp=factor * case.material.vp)
    result = mt.invert(replace(case, material=stated, learn=True))
    learned = result.provenance["learned"]
    assert [factor * learned["vp_factor"], learned["vs_factor"]] == pytest.approx([1, 1], abs=3e-3)
    assert 0 < max(voters) <= 9
    found = score(to_scale(list(zip(truths, result.records, strict=True))), adversary.wavelength)
    assert found.reliable == 1 and found.distance < 0.01 * adversary.wavelength


@pytest.mark.slow
def test_a_stage_that_the_model_cannot_explain_costs_only_its_own_events(adversary):
    case, truths = adversary.rig(RESONANT, 8, 14, adversary.resonances(np.random.default_rng(8)))
    broken = replace(RESONANT, heterogeneous=0.15)
    later = adversary.rig(broken, 9, 20, adversary.resonances(np.random.default_rng(8)))[0]
    records = [
        replace(r, traces={n: replace(t, start=float(k)) for n, t in r.traces.items()})
        for k, r in enumerate([*case.waveforms.records, *later.waveforms.records])
    ]
    result = mt.invert(replace(with_records(case, records), tomography=False))
    early = score(to_scale(list(zip(truths, result.records, strict=False))), adversary.wavelength)
    assert early.reliable >= 0.85 and not early.wrong
    assert not any(event.reliable for event in result.events[14:])
