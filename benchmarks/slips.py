"""A simulated core and block, spoiled as laboratories spoil them: alone and in pairs."""

import numpy as np

import mtinv_fx as mt

from .cases import adversary, slips, trials
from .harness import Figure

STEEL = mt.Material(density=7850.0, vp=5900.0, vs=3200.0)
OIL = mt.Fluid(870.0, 1500.0)
BODIES = {
    "core": (mt.Cylinder(0.019, 0.08, platens=mt.Platens(0.02, STEEL), fluid=OIL), 12, 260e3),
    "block": (mt.Box((0.05, 0.04, 0.07), platens=mt.Platens(0.02, STEEL), fluid=OIL), 14, 170e3),
}
TRUTH = adversary.Condition(places=0.02, noise=(0.02, 0.1), learn=True)
RECORDS = 24
SLIPS = {
    "cables swapped": slips.swapped("S02", "S07"),
    "a sensor loses 10 dB": slips.loose("S05", 0.3),
    "a sensor comes off": slips.loose("S10", 0.0, 0.6),
    "a sensor 12 mm off": slips.misplaced("S03", 0.012),
    "learn left out": slips.no_learning(),
    "z 7 mm too high": slips.too_high(0.007),
    "z 20 mm too high": slips.too_high(0.02),
    "height 4 mm off": slips.other_height(0.004),
    "platens left out": slips.left_out("platens"),
    "fluid left out": slips.left_out("fluid"),
    "sampling rate 25% high": slips.other_rate(1.25),
    "60% bursts": slips.bursts(0.6),
    "peaks at 5 times full scale": slips.clipped(5),
}
PAIRS = [
    ("cables swapped", "z 7 mm too high"),
    ("learn left out", "cables swapped"),
    ("60% bursts", "a sensor loses 10 dB"),
    ("peaks at 5 times full scale", "a sensor 12 mm off"),
    ("height 4 mm off", "z 7 mm too high"),
    ("fluid left out", "a sensor comes off"),
]


def run():
    for body in BODIES:
        for names in [(), *((name,) for name in SLIPS), *PAIRS]:
            yield from spoiled(body, names)


def spoiled(body, names):
    specimen, sensors, top = BODIES[body]
    opponent = adversary.Adversary(trials.made_up_case(specimen, sensors, (top / 5, top)))
    case, truths = opponent.rig(TRUTH, 1, RECORDS)
    sources = dict(zip((record.name for record in case.waveforms.records), truths, strict=True))
    chosen = [SLIPS[name] for name in names]
    for slip in chosen:
        case = slip.spoil(case)
    result = mt.invert(case)
    pairs = [(sources.get(r.name), event) for r in result.records for event in r.events]
    wrong = sum(_is_wrong(*pair, opponent.wavelength) for pair in pairs)
    label = f"{body}, {' and '.join(names) or 'unspoiled'}"
    least = 100 * min((slip.least for slip in chosen), default=0.9) or None
    reliable = 100 * sum(event.reliable for _, event in pairs) / RECORDS
    yield Figure(f"{label}: reliable", reliable, "%", at_least=least)
    yield Figure("… reliable but wrong", wrong, at_most=0)
    if chosen:
        yield Figure(
            "… causes named", sum(s.is_named(result) for s in chosen), at_least=len(chosen)
        )
    else:
        yield Figure("… false alarms", len(slips.alarms(result)), at_most=0)


def _is_wrong(source, event, wavelength):
    if source is None:
        return event.place_is_reliable
    miss, angle = (
        event.position - source.position,
        mt.tensor_angle(event.moment_tensor, source.moment_tensor),
    )
    if event.reliable:
        return np.linalg.norm(miss) > wavelength / 4 or angle > 20
    return event.place_is_reliable and (abs(miss) > wavelength / 4 + 3 * event.position_std).any()
