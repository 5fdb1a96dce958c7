"""`check` reads a sample of a large catalogue. `benchmarks triggers` times its estimate."""

import os
import re

from journals import NOISE, trigger, trigger_case

from mtinv_fx.cli import main
from mtinv_fx.workflow.catalogue import forecast


def test_a_sample_gives_the_share_of_events_and_the_time_for_all(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(forecast, "_MOST_READ", 60)
    monkeypatch.setattr(forecast, "_seconds_of_a_fit", lambda plan: 1.0)
    trigger(tmp_path, 0)
    trigger(tmp_path, 1, NOISE)
    for number in range(2, 600):  # in a rhythm, which an even sample could fall in with
        os.link(tmp_path / f"ev{int(number % 5 > 1)}.npz", tmp_path / f"ev{number}.npz")
    assert main(["check", str(trigger_case(tmp_path, ("events = 3", "")))]) == 0
    shown = capsys.readouterr().out
    assert "Records: 600; 60 were read at random, of which 0 cannot be used" in shown
    noise = int(re.search(r"(\d+) of them will be set aside: only noise", shown)[1])
    assert abs(noise - 36) < 12
    minutes = int(re.search(r"The whole run: about .*records (\d+) min", shown)[1])
    assert abs(60 * minutes - 10 * (60 - noise)) < 45
