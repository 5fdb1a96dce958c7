"""Only the records that a change concerns are inverted again, and each file is read about once."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from commands import records_in
from journals import NOISE, inverted, trigger, trigger_case
from mpi4py import MPI

import mtinv_fx as mt
from mtinv_fx.cli import main
from mtinv_fx.io.readers.listing import StoredRecord
from mtinv_fx.io.results.journal import Journal
from mtinv_fx.io.store import Store
from mtinv_fx.runtime.progress import silent
from mtinv_fx.workflow.catalogue import Catalogue, inputs
from mtinv_fx.workflow.catalogue.sorting import guessed, probed
from mtinv_fx.workflow.epochs import Epoch, Epochs
from mtinv_fx.workflow.plan import shared_plan


@pytest.fixture
def case(tmp_path):
    for number in range(4):
        trigger(tmp_path, number, NOISE if number == 1 else None)
    return trigger_case(tmp_path)


def redone(case, *more, left_out=None):
    if left_out is not None:
        text = re.sub(r"left_out.*\n", "", case.read_text())
        case.write_text(text.replace("[waveforms]\n", f"[waveforms]\nleft_out = [{left_out}]\n"))
    with inverted() as names:
        assert main(["invert", str(case), "--out", str(case.parent / "out"), *more]) == 0
    return [int(name[2:]) for name in names]


def test_a_channel_is_left_out_of_some_records_or_from_some_time_on(case, capsys):
    assert redone(case) == [0, 1, 2, 3]
    assert "1 trigger set aside: only noise" in capsys.readouterr().out
    first = records_in(case.parent / "out")
    by_name = '{ sensor = "S02", records = ["ev0", "ev7"] }'
    assert redone(case, left_out=by_name) == [0]
    assert "warning: left_out, S02: there is no record ev7" in capsys.readouterr().out
    assert redone(case, left_out=f'{by_name}, {{ sensor = "S05", start = "12.00005 s" }}') == [2, 3]
    assert "2 records (ev2, ev3): channel S05 is not used: left out" in capsys.readouterr().out

    result, loaded = mt.load_result(case.parent / "out"), mt.load_case(case)
    assert [list(each.dropped_channels) for each in result.records] == [["S02"], [], *[["S05"]] * 2]
    record = loaded.waveforms.records[3].read()
    del record.traces["S05"]
    lacking = replace(loaded, waveforms=replace(loaded.waveforms, records=[record]), left_out=())
    for found, wanted in zip(result.records[3].events, mt.invert(lacking).events, strict=True):
        assert (found.position == wanted.position).all()

    assert set(redone(case, left_out="")) <= {0, 2, 3}
    assert records_in(case.parent / "out") == first


def test_chosen_records_are_inverted_again(case, capsys):
    redone(case)
    assert redone(case, "--again", "ev3", "*1") == [1, 3]
    assert redone(case) == []
    forced = mt.load_result(case.parent / "out").records[1]
    assert forced.set_aside is None and not any(event.reliable for event in forced.events)
    assert main(["invert", str(case), "--out", str(case.parent / "out"), "--again", "ev9"]) == 2
    assert "there is no record 'ev9'" in capsys.readouterr().err


class Steps(Epochs):
    """The second state holds from 55 s on, and the speeds change after `speed` seconds."""

    def at(self, time):
        return Epoch(int(time > 55), 1.001 if time > self.speed else 1.0)


def test_a_new_survey_redoes_only_later_events_and_reads_no_other_file(tmp_path, monkeypatch):
    for number in range(100):
        trigger(tmp_path, number, None if number in (2, 50, 90) else NOISE)
    case, comm, reads = mt.load_case(trigger_case(tmp_path)), MPI.COMM_SELF, Counter()
    plan = shared_plan(replace(case, inversion=replace(case.inversion, fit_speed=True)), comm)
    states = case.material, replace(case.material, q=300)
    for method in ("read", "checksum"):

        def counting(source, real=getattr(StoredRecord, method), method=method):  # noqa: B008
            reads[method] += 1
            return real(source)

        monkeypatch.setattr(StoredRecord, method, counting)
    monkeypatch.setattr(inputs, "_COARSEST_DATE", 0.0)
    (tmp_path / "out" / "records").mkdir(parents=True)

    def run(change):
        reads.clear()
        journal = Journal(tmp_path / "out", "key")
        catalogue = Catalogue(case.waveforms.records, journal, Store(), comm, silent)
        with inverted() as names:
            catalogue.complete(plan, Steps(states, (0.0, 200.0), speed=change))
        assert [each.name for each in catalogue.records()] == [f"ev{n}" for n in range(100)]
        return names

    assert run(200) == [f"ev{number}" for number in range(100)]
    assert reads["read"] < 100 + 5 + 32  # a few for their times, and those near the change of state
    assert (run(200), reads) == ([], {})
    assert (run(80), reads) == (["ev90"], {"read": 1, "checksum": 1})


def test_a_guessed_state_is_never_too_late_for_records_in_order():
    states = np.repeat([0, 1, 2, 3], [70, 3, 200, 1])
    probes = np.column_stack([probed(len(states)), states[probed(len(states))]]).astype(float)
    probes[4] = np.nan
    guess = guessed(len(states), probes)
    assert (guess <= states).all() and (guess == states).mean() > 0.8
    assert guessed(len(states), probes[::-1]) is None
