"""The slips that laboratories make, as changes to a case that holds its records in memory."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from trials import with_records

import mtinv_fx as mt

# Words of the warnings that only a spoiled test may get.
ALARMS = "swapped", "misplaced", "counted", "height", "missing", "loose", "sampling", "burst"
ALARMS += "clipped", "learn = true", "pistons", "no waves"


@dataclass(frozen=True)
class Slip:
    """A warning must hold all the `words`, and the share `least` of the events stay reliable."""

    spoil: Callable[[mt.Case], mt.Case]
    words: tuple[str, ...]
    least: float = 0.0

    def is_named(self, result):
        return any(all(word in text for word in self.words) for text in result.warnings)


def alarms(result):
    return [text for text in result.warnings if any(word in text for word in ALARMS)]


def _each_trace(case, change):
    """`change` takes the record's share of the test, the sensor's name and its trace."""
    records = [source.read() for source in case.waveforms.records]
    return with_records(
        case,
        [
            replace(r, traces={n: change(k / len(records), n, t) for n, t in r.traces.items()})
            for k, r in enumerate(records)
        ],
    )


def swapped(first, second):
    def spoil(case):
        other = {first: second, second: first}
        records = [source.read() for source in case.waveforms.records]
        traces = [{other.get(name, name): t for name, t in r.traces.items()} for r in records]
        return with_records(
            case, [replace(r, traces=t) for r, t in zip(records, traces, strict=True)]
        )

    return Slip(spoil, (f"{first} and {second} are swapped",), 0.8)


def misplaced(name, metres):
    """Along the last axis, towards the middle."""

    def spoil(case):
        middle = case.specimen.bounds[:, -1].mean()

        def moved(sensor):
            *across, along = sensor.position
            return replace(sensor, position=(*across, along + np.sign(middle - along) * metres))

        return replace(case, sensors=[moved(s) if s.name == name else s for s in case.sensors])

    return Slip(spoil, (name, "misplaced"), 0.8)


def loose(name, factor, share=0.5):
    """From that `share` of the test on, its waves have the `factor` but its noise stays."""

    def change(time, sensor, trace):
        if sensor != name or time < share:
            return trace
        rng = np.random.default_rng(round(1e4 * time))
        noise = trace.samples[:30].std() * rng.standard_normal(len(trace.samples))
        return replace(trace, samples=factor * trace.samples + noise)

    return Slip(lambda case: _each_trace(case, change), (name, "loose"), 0.8)


def too_high(metres):
    def spoil(case):
        places = [(*s.position[:-1], s.position[-1] + metres) for s in case.sensors]
        sensors = [replace(s, position=p) for s, p in zip(case.sensors, places, strict=True)]
        return replace(case, sensors=sensors)

    return Slip(spoil, ("z is counted",))


def other_height(metres):
    def spoil(case):
        body = case.specimen
        if isinstance(body, mt.Cylinder):
            return replace(case, specimen=replace(body, height=body.height + metres))
        return replace(case, specimen=replace(body, size=(*body.size[:-1], body.size[-1] + metres)))

    return Slip(spoil, ("height",))


def left_out(part):
    """Of the specimen: "platens" or "fluid"."""
    return Slip(
        lambda case: replace(case, specimen=replace(case.specimen, **{part: None})), (part,)
    )


def other_rate(factor):
    def change(time, sensor, trace):
        return replace(trace, interval=trace.interval / factor)

    return Slip(lambda case: _each_trace(case, change), ("sampling rate",))


def no_learning():
    return Slip(lambda case: replace(case, learn=False), ("learn",))


def clipped(times):
    """Each record's peak is so many `times` the full scale."""

    def spoil(case):
        records = []
        for record in (source.read() for source in case.waveforms.records):
            limit = max(abs(trace.samples).max() for trace in record.traces.values()) / times
            traces = record.traces.items()
            traces = {n: replace(t, samples=t.samples.clip(-limit, limit)) for n, t in traces}
            records.append(replace(record, traces=traces))
        return with_records(case, records)

    return Slip(spoil, ("clipped",), 0.7)


def bursts(share):
    """That `share` of all triggers: one ringing spike on all channels at once."""

    def spoil(case):
        rng, records = np.random.default_rng(0), []
        for record in (source.read() for source in case.waveforms.records):
            records.append(record)
            for number in range(rng.poisson(share / (1 - share))):
                hertz, traces = rng.uniform(*case.inversion.band), {}
                for name, trace in record.traces.items():
                    after = (trace.times - trace.start - 30e-6).clip(min=0) * hertz
                    burst = rng.normal(1, 0.2) * np.exp(-after / 2) * np.sin(2 * np.pi * after)
                    burst += 0.01 * rng.standard_normal(len(burst))
                    traces[name] = replace(trace, samples=abs(trace.samples).max() * burst)
                records.append(replace(record, name=f"{record.name}_burst{number}", traces=traces))
        return with_records(case, records)

    return Slip(spoil, ("burst",), 0.8)
