"""The baseline that laboratories know: picked P times give the place, and P amplitudes the tensor.

Rays are straight, the material is the stated one, and all sensors are taken to be alike.
"""

import numpy as np
from scipy.optimize import least_squares

from mtinv_fx.fem.mesh.surface import Surface
from mtinv_fx.inverse.locate.arrivals import Arrivals, slowness_of
from mtinv_fx.inverse.signal.picks import filtered, pick_arrivals
from mtinv_fx.inverse.signal.window import choose_window, longest_duration
from mtinv_fx.inverse.sought import region_of
from mtinv_fx.workflow.plan import place_sensors

_STARTS = 500


def invert_picks(case):
    """For each record: its name, the place (dim,) in m and the tensor (dim, dim), or None."""
    case = place_sensors(case, Surface(case.specimen))[0]
    band, slowness = case.inversion.band, slowness_of(case.material, case.specimen.dim)
    for source in case.waveforms.records:
        record = source.read()
        picks = pick_arrivals(record, choose_window(record, case, longest_duration(case)), band)
        sensors = [sensor for sensor in case.sensors if sensor.name in picks]
        if len(sensors) < case.specimen.dim + 2:
            yield record.name, None, None
            continue
        times = np.array([picks[sensor.name] for sensor in sensors])
        places = np.array([sensor.position for sensor in sensors])
        arrivals = Arrivals(
            times=times - times.min(), sensors=places, slowness=slowness, precision=0.1 / band[1]
        )
        place = _locate(arrivals, region_of(case))
        swings = [_first_swing(record.traces[s.name], picks[s.name], band) for s in sensors]
        yield record.name, place, _tensor(sensors, np.array(swings), place)


def _locate(arrivals, region):
    """Robust least squares, from the best of many trial places."""

    def rests(places):
        late = (arrivals.times - arrivals.travel_times(places)) / arrivals.precision
        return late - np.median(late, axis=1, keepdims=True)

    def place_at(shares):
        return region[0] + shares * (region[1] - region[0])

    shares = np.random.default_rng(0).random((_STARTS, region.shape[1]))
    start = shares[abs(rests(place_at(shares))).sum(axis=1).argmin()]
    found = least_squares(
        lambda x: rests(place_at(x)[None])[0], start, bounds=(0, 1), loss="cauchy"
    )
    return place_at(found.x)


def _first_swing(trace, pick, band):
    """The first extreme value after the pick."""
    samples = filtered(trace.samples, trace, band[0] / 4, 2 * band[1])
    first = int((pick - trace.start) / trace.interval)
    part = samples[first : first + int(1 / (band[1] * trace.interval)) + 2]
    sizes = np.append(abs(part), 0.0)
    peaks = (sizes[:-1] >= sizes[1:]) & (sizes[:-1] > 0.25 * sizes.max())
    return part[peaks.argmax()]


def _tensor(sensors, swings, place):
    """A far-field P wave is γ·M·γ along its ray γ, and falls with distance."""
    dim = len(place)
    rays = np.array([sensor.position for sensor in sensors]) - place
    lengths = np.linalg.norm(rays, axis=1)
    rays /= lengths[:, None]
    seen = np.vecdot(rays, [sensor.direction for sensor in sensors]) / lengths ** ((dim - 1) / 2)
    rows = np.einsum("n,ni,nj->nij", seen, rays, rays).reshape(len(rays), -1)
    return np.linalg.lstsq(rows, swings)[0].reshape(dim, dim)
