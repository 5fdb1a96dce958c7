"""A test of 100,000 triggers on the triaxial core at 400 kHz, of which 30% are events.

The files are hard links to 40 simulated events and to made-up noise and bursts. In the large runs
each distinct event is fitted once, and its result is used again for its copies; all else is done
for every file. The fits that this saves are added at their measured cost. MTINV_FX_FIT_ALL=1 fits
them all. Costs are processor time.
"""

import os
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import mtinv_fx as mt

from .cases import baseline, invert, recordings
from .first_arrivals import invert_picks
from .harness import ONE_THREAD, Figure, gain_of_two_ranks, run_command, run_python

MANY, FEW, EVENTS = 100_000, 1_000, 0.3
FIT_ONCE = """
import sys
from mtinv_fx.cli import main
from mtinv_fx.inverse.inverter import Inverter
fit, known = Inverter.invert, {}
def once(self, record, **options):
    key = next(iter(record.traces.values())).samples.tobytes()
    result = known.get(key) or fit(self, record, **options)
    return known.setdefault(key, result) if any(e.reliable for e in result.events) else result
Inverter.invert = once
sys.exit(main(%r))
"""


def processor_time(action):
    """Of the processes that `action` runs, in s; and what it returns."""
    before, value = resource.getrusage(resource.RUSAGE_CHILDREN), action()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, value


class Test:
    def __init__(self, folder):
        self.folder, self.store = folder, folder / "store"
        shutil.copytree(recordings("triaxial"), folder, dirs_exist_ok=True)
        self.events, self.false = sorted(folder.glob("records/a*.npz")), []
        rng = np.random.default_rng(0)
        with np.load(self.events[0]) as like:
            arrays = dict(like)
        level, count = arrays["data"][:, :50].std(axis=1, keepdims=True), arrays["data"].shape[1]
        for number in range(400):
            data = level * rng.standard_normal((len(level), count))
            if number % 4 == 0:
                since = np.maximum(np.arange(count) - count // 5, 0) / arrays["rate"]
                pulse = np.sin(2 * np.pi * rng.uniform(15e4, 4e5) * since) * np.exp(-since / 4e-6)
                data += rng.uniform(20, 200) * level * rng.uniform(0.5, 1, level.shape) * pulse
            self.false.append(folder / f"records/false{number}.npz")
            np.savez_compressed(self.false[-1], **arrays | {"data": data.round().astype("i2")})

    def case(self, name, count, share):
        """`count` triggers, with this `share` of events spread evenly among them."""
        (self.folder / name).mkdir()
        sources = iter(np.resize(self.events, count)), iter(np.resize(self.false, count))
        for number in range(count):
            is_false = int((number + 1) * share) == int(number * share)
            os.link(next(sources[is_false]), self.folder / name / f"t{number:06}.npz")
        path = self.folder / f"{name}.toml"
        path.write_text((self.folder / "known.toml").read_text().replace("records/a*", f"{name}/*"))
        return path

    def cost(self, case, ranks=1):
        """With an empty output folder."""
        shutil.rmtree(out := case.with_suffix(".out"), ignore_errors=True)
        return processor_time(lambda: invert(case, out, self.store, ranks))

    def large(self, case):
        words = ["invert", case, "--out", case.with_suffix(".out"), "--cache", self.store]
        if os.environ.get("MTINV_FX_FIT_ALL"):
            return processor_time(lambda: run_command(["mtinv-fx", *words], timeout=36000))
        return processor_time(lambda: run_python(FIT_ONCE % list(map(str, words)), timeout=36000))


def run():
    with tempfile.TemporaryDirectory() as name:
        test, unit = Test(Path(name)), baseline()
        each = yield from further_triggers(test, unit)
        case = yield from large_test(test, unit, each)
        yield from watching(test, case)
        mixed = test.case("mixed", 3000, EVENTS)
        gain = gain_of_two_ranks(lambda ranks: test.cost(mixed, ranks)[1].seconds)
        yield Figure("3,000 triggers: two ranks over one, with the start", gain, "×")


def further_triggers(test, unit):
    """Returns the cost of an event in s."""
    few = test.case("few", 80, 1)
    test.cost(few)  # fills the store
    start = test.cost(few)[0]
    event = (test.cost(test.case("events", 680, 1))[0] - start) / 600
    false = (test.cost(test.case("false", 4080, 80 / 4080))[0] - start) / 4000
    case, began = mt.load_case(few), time.process_time()
    picked = len(list(invert_picks(case)))
    picks = (time.process_time() - began) / picked
    yield Figure("A further event", 100 * event / unit, "% of B", at_most=0.12)
    yield Figure("An event by first arrivals", 100 * picks / unit, "% of B")
    yield Figure("A false trigger", 100 * false / unit, "% of B", at_most=0.02)
    return event


def large_test(test, unit, each_event):
    """Returns the large case."""
    small, case = test.case("small", FEW, EVENTS), test.case("large", MANY, EVENTS)
    out, saved = (
        case.with_suffix(".out"),
        0 if os.environ.get("MTINV_FX_FIT_ALL") else MANY * EVENTS,
    )
    (_, few), (seconds, many) = test.large(small), test.large(case)
    yield Figure(f"{MANY:,} triggers, as run", seconds / unit, "B")
    whole = seconds + saved * each_event
    yield Figure("… with a further event's cost for each copy", whole / unit, "B", at_most=60)
    files = [path for path in out.rglob("*") if path.is_file()]
    yield Figure("… on disk", sum(path.stat().st_size for path in files) / 1e9, "GB", at_most=1)
    yield Figure("… files", len(files))
    yield Figure("… peak memory", many.peak_bytes / 1e9, "GB")
    yield Figure(f"… over that of {FEW:,}", many.peak_bytes / few.peak_bytes, "×", at_most=1.1)

    began, result = time.process_time(), mt.load_result(out)
    yield Figure("`load_result`", time.process_time() - began, "s", at_most=1)
    reliable = sum(event.reliable for event in result.events)
    yield Figure("… and reading every record", time.process_time() - began, "s")
    yield Figure("Reliable events, of the true ones", 100 * reliable / (MANY * EVENTS), "%")
    aside = sum(bool(record.set_aside) for record in result.records)
    yield Figure("False triggers set aside", 100 * aside / (MANY * (1 - EVENTS)), "%")
    yield Figure("`invert` again", test.large(case)[0] / unit, "B")

    words = ["mtinv-fx", "check", case, "--cache", test.store]
    checking, done = processor_time(lambda: run_command(words))
    yield Figure("`check`", checking, "s", at_most=60)
    number, name = done.output.split("The whole run: about ")[1].split()[:2]
    estimate = float(number) * {"s": 1, "min": 60, "h": 3600}[name]
    yield Figure("… its estimate over the time", estimate / whole, "×", at_least=0.5, at_most=2)
    return case


def watching(test, case):
    """In the wall time of a machine that has nothing else to do."""
    out, delays = case.with_suffix(".out"), []
    words = [sys.executable, "-m", "mtinv_fx", "invert", case, "--out", out, "--cache", test.store]
    with subprocess.Popen(
        [*words, "--watch"], stdout=subprocess.DEVNULL, env=os.environ | ONE_THREAD
    ) as process:
        try:
            for number, source in enumerate(test.events[:11]):
                began, name = time.monotonic(), f"u{number:06}"
                shutil.copyfile(source, case.with_suffix("") / f"{name}.npz")
                while name.encode() not in _end_of(out / "result.json") and process.poll() is None:
                    time.sleep(0.05)
                delays.append(time.monotonic() - began)
            process.send_signal(signal.SIGINT)
            status = process.wait(600)
        finally:
            process.kill()
    yield Figure("`--watch` on them: the start, to a first new event", delays[0], "s")
    yield Figure("… from a file to `result.json`, median", np.median(delays[1:]), "s")
    yield Figure("… the longest of ten", max(delays[1:]), "s", at_most=5)
    yield Figure("… exit status after Ctrl-C", status, at_least=0, at_most=0)


def _end_of(path):
    with path.open("rb") as file:
        file.seek(-(2**21), os.SEEK_END)
        return file.read()
