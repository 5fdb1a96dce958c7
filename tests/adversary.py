"""Simulated records that differ from the inversion's model, and how its claims hold on them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.signal import butter, sosfilt
from trials import RATE, Recorder, with_records

import mtinv_fx as mt
from mtinv_fx.fem.mesh.shapes import structured_mesh
from mtinv_fx.fem.mesh.surface import Surface
from mtinv_fx.model.tensors import to_components

_LEVELS = np.linspace(-2.1, 2.1, 8)  # of a speed, in standard deviations
_WAVES = 12  # that make up the smooth part of an uneven speed
_TIMES = np.arange(-200, 600) / 40  # of a pulse, in its lengths


@dataclass(frozen=True)
class Condition:
    """How the truth differs from what the case states. Random errors are standard deviations.

    pulses: any of `PULSES`, a quarter to two periods long at the top of the band.
    heterogeneous: of the speeds, in space. speeds: the error of vp and of vs, either way.
    q: the factor by which Q is wrong, either way. places: of sensors, in shortest wavelengths.
    gains: of their logarithm. phases: in degrees, both constant and growing across the band.
    noise: its range, over the record's RMS. `shared` makes it coloured and mostly common to all.
    learn: the sensors resonate, each in its own way, and the case learns them.
    near: each event is within a quarter wavelength of a sensor, where a mesh is at its worst.
    one_hump: the `pulses` are those of `ONE_HUMP`, whose centroids any band fixes.
    """

    pulses: bool = False
    heterogeneous: float = 0.0
    speeds: float = 0.0
    q: float = 1.0
    places: float = 0.0
    gains: float = 0.0
    phases: float = 0.0
    noise: tuple[float, float] = (0.02, 0.3)
    shared: bool = False
    learn: bool = False
    near: bool = False
    one_hump: bool = False


CONDITIONS = {
    "true model": Condition(),
    "pulse shapes": Condition(pulses=True),
    "speeds uneven": Condition(heterogeneous=0.02),
    "speeds off": Condition(speeds=0.02),
    "Q": Condition(q=2.0),
    "sensor places": Condition(places=0.04),
    "gains": Condition(gains=0.25),
    "phases": Condition(phases=15.0),
    "shared noise": Condition(noise=(0.1, 1.0), shared=True),
    "beside a sensor": Condition(near=True),
    "all, mild": Condition(True, 0.01, 0.005, 1.25, 0.015, 0.1, 5.0, (0.02, 0.3), True),
    "all": Condition(True, 0.02, 0.02, 2.0, 0.04, 0.25, 15.0, (0.1, 1.0), True),
    "learned sensors": Condition(True, 0.01, 0.02, 1.25, 0.04, learn=True),
}

# Moment rates against time over length. None is among the fit's shapes: a test says so.
PULSES = {
    "two humps": lambda t: np.interp(t, [0, 0.2, 0.5, 0.8, 1], [0, 1, 0.1, 1, 0]),
    "three humps": lambda t: np.interp(t, np.linspace(0, 1, 7), [0, 1, 0.1, 0.8, 0.1, 0.6, 0]),
    "two steps": lambda t: np.interp(t, [0, 0.2, 0.45, 0.65, 1], [0, 1, 0.3, 0.5, 0]),
    "foreshock": lambda t: np.interp(t, [0, 0.1, 0.25, 0.6, 0.8, 1], [0, 0.4, 0.05, 0.05, 1, 0]),
    "growing crack": lambda t: np.interp(t, [0, 0.95, 1], [0, 1, 0]) ** 2,
    "afterslip": lambda t: np.interp(t, [0, 0.1, 0.2, 0.9, 1], [0, 1, 0.15, 0.15, 0]),
}
ONE_HUMP = {
    "triangle": lambda t: np.interp(t, [0, 0.5, 1], [0, 1, 0]),
    "skew triangle": lambda t: np.interp(t, [0, 0.2, 1], [0, 1, 0]),
    "trapezoid": lambda t: np.interp(t, [0, 0.25, 0.75, 1], [0, 1, 1, 0]),
    "Brune": lambda t: np.maximum(t, 0) * np.exp(-6 * np.maximum(t, 0)),
    "growing crack": lambda t: np.interp(t, [0, 0.7, 1], [0, 1, 0]) ** 2,
}


class Adversary:
    """For the specimen and sensors of `case`, whose material has a Q."""

    def __init__(self, case, *, duration=200e-6):
        self.case, self._duration = case, duration
        self._recorders = {}

    @cached_property
    def wavelength(self):
        return self.case.material.vs / self.case.inversion.band[1]

    def recorder(self, heterogeneous=0.0, near=False, seed=0):
        key = heterogeneous, near, heterogeneous and seed
        if key not in self._recorders:
            # Only small cells hold a sensor's near field.
            fine = {"solver": mt.Solver(degree=6, cell_size=self.wavelength / 3)} if near else {}
            options = fine | self._uneven(heterogeneous, seed)
            self._recorders[key] = Recorder(self.case, duration=self._duration, **options)
        return self._recorders[key]

    def _uneven(self, spread, seed):
        """Half of the variance is smooth across the body, and half is from cell to cell."""
        if not spread:
            return {}
        specimen, material = self.case.specimen, self.case.material
        mesh = structured_mesh(specimen, (0.45 if specimen.dim == 2 else 0.75) * self.wavelength)
        rng, centres = np.random.default_rng(seed), mesh.nodes[mesh.cells].mean(axis=1)
        waves = rng.standard_normal((specimen.dim, _WAVES)) * 4 / specimen.extent.min()
        smooth = np.cos(centres @ waves + rng.uniform(0, 2 * np.pi, _WAVES)).sum(axis=1)
        field = (smooth - smooth.mean()) / smooth.std() + rng.standard_normal(len(centres))
        used, level = np.unique(
            abs(field[:, None] / field.std() - _LEVELS).argmin(axis=1), return_inverse=True
        )
        factors = 1 + spread * _LEVELS[used]
        regions = {f"r{n}": np.flatnonzero(level == n) for n in range(len(factors))}
        materials = {
            name: replace(material, vp=material.vp * factor, vs=material.vs * factor)
            for name, factor in zip(regions, factors, strict=True)
        }
        solver = mt.Solver(degree=4, method="stepped" if specimen.dim == 3 else "reduced")
        return {"body": (replace(mesh, regions=regions), materials), "solver": solver}

    def rig(self, condition, seed, count, responses=None):
        """A case with `count` one-event records, and their sources. `seed` draws its errors."""
        rng = np.random.default_rng(seed)
        stated = self._stated(condition, rng)
        if responses is None:
            responses = self.resonances(rng) if condition.learn else 1.0
        recorder = self.recorder(condition.heterogeneous, condition.near, seed)
        made = [
            self._record(recorder, condition, rng, f"r{seed}_{n}", responses) for n in range(count)
        ]
        return with_records(stated, [record for record, _ in made]), [truth for _, truth in made]

    def trials(self, condition, seeds, count):
        """Pairs of a true source and its record's result."""
        return [pair for seed in seeds for pair in inverted(*self.rig(condition, seed, count))]

    def resonances(self, rng, reversed_=(1,)):
        """Responses (F, sensors) that swing positive first, but for the `reversed_` sensors."""
        count, top = len(self.case.sensors), self.case.inversion.band[1]
        s = 1j * self.recorder().omega[:, None] / (2 * np.pi * top * rng.uniform(0.5, 0.8, count))
        gains = np.exp(0.4 * rng.standard_normal(count))
        gains[list(reversed_)] *= -1
        return gains * s / (1 + s / rng.uniform(2, 5, count) + s**2)

    def _stated(self, condition, rng):
        case, (vp, vs, q) = self.case, rng.choice([-1, 1], 3)
        material = replace(
            case.material,
            vp=case.material.vp * (1 + vp * condition.speeds),
            vs=case.material.vs * (1 + vs * condition.speeds),
            q=case.material.q * condition.q**q,
        )
        shape = len(case.sensors), case.specimen.dim
        moves = condition.places * self.wavelength * rng.standard_normal(shape)
        moved = [
            replace(sensor, position=tuple(sensor.position + move))
            for sensor, move in zip(case.sensors, moves, strict=True)
        ]
        sensors = Surface(case.specimen).place(moved, self.wavelength)[0]
        return replace(case, material=material, sensors=sensors, learn=condition.learn)

    def _beside_a_sensor(self, rng):
        """Up to about 45° from straight below it."""
        sensors = Surface(self.case.specimen).place(self.case.sensors, self.wavelength)[0]
        sensor = sensors[rng.integers(len(sensors))]
        aside = rng.standard_normal(len(sensor.position))
        ray = 0.7 * aside / np.linalg.norm(aside) - sensor.direction
        ray *= rng.uniform(0.1, 0.25) * self.wavelength / np.linalg.norm(ray)
        return tuple(sensor.position + ray)

    def _record(self, recorder, condition, rng, name, responses):
        omega, top = recorder.omega, self.case.inversion.band[1]
        (source,) = recorder.draw(rng, 1)
        source = replace(source, pulse_width=rng.uniform(0.2, 0.45) / top)
        if condition.near:
            source = replace(source, position=self._beside_a_sensor(rng))
        moments = None
        if condition.pulses:
            shapes = ONE_HUMP if condition.one_hump else PULSES
            shape, length = rng.choice(list(shapes.values())), 2 ** rng.uniform(-2, 1) / top
            moments = [pulse_spectrum(shape, length, source.origin_time, omega) / (1j * omega)]
        gain, phase, slope = rng.standard_normal((3, len(self.case.sensors)))
        x = omega[:, None] / (2 * np.pi * top)
        # A constant phase is not causal, so it fades out below the band.
        turn = np.radians(condition.phases) * (phase * np.tanh(8 * x) + slope * x) / np.sqrt(1.5)
        transfer = responses * np.exp(condition.gains * gain + 1j * turn)
        samples = recorder.waves([source], transfer=transfer, moments=moments)
        level = np.exp(rng.uniform(*np.log(condition.noise))) * samples.std()
        samples += level * noise(rng, samples.shape, top if condition.shared else None)
        return recorder.wrap(name, samples), source


def inverted(case, truths):
    pairs = list(zip(truths, mt.invert(case).records, strict=True))
    return to_scale(pairs) if case.learn else pairs


def invert_noise(case, count, *, shared, seed=7):
    rng, names = np.random.default_rng(seed), [sensor.name for sensor in case.sensors]
    top, shape = case.inversion.band[1] if shared else None, (len(names), 1000)
    records = [
        mt.Record.from_array(f"n{n}", noise(rng, shape, top), names, rate=RATE)
        for n in range(count)
    ]
    return mt.invert(with_records(case, records))


def to_scale(pairs):
    """With the true sources in the relative unit of the results."""
    norms = [
        np.linalg.norm(record.events[0].moment_tensor) / np.linalg.norm(source.moment_tensor)
        for source, record in pairs
    ]
    unit = np.median(norms)
    return [(replace(s, moment_tensor=unit * s.moment_tensor), record) for s, record in pairs]


def pulse_spectrum(shape, length, centroid, omega):
    """Of a rate of unit area, by direct summation."""
    rate = shape(_TIMES) / shape(_TIMES).sum()
    return np.exp(-1j * np.outer(omega, centroid + length * (_TIMES - rate @ _TIMES))) @ rate


def noise(rng, shape, top=None):
    """Of unit RMS. With `top` in Hz, most of it is one hum in the band that all channels share."""
    own = rng.standard_normal(shape)
    if top is None:
        return own
    low = rng.uniform(0.1, 0.6) * top
    band = butter(2, [low, low * rng.uniform(1.3, 4)], "bandpass", fs=RATE, output="sos")
    hum = sosfilt(band, rng.standard_normal(2 * shape[1]))[shape[1] :]
    return 0.6 * own + 0.8 * np.outer(rng.normal(1, 0.3, shape[0]), hum / hum.std())


@dataclass(frozen=True)
class Score:
    """Shares of the records that are `reliable`; of those events, the shares of intervals that
    hold and of events that are `wrong`. Medians are over all, in metres and degrees."""

    reliable: float
    position: float
    tensor: float
    wrong: float
    distance: float
    angle: float


def score(pairs, wavelength):
    distances, angles, kept, places, tensors = [], [], [], [], []
    for source, record in pairs:
        for event in record.events:
            distances.append(np.linalg.norm(event.position - source.position))
            angles.append(mt.tensor_angle(event.moment_tensor, source.moment_tensor))
            kept.append(event.reliable)
            if event.reliable:
                places += list((event.position - source.position) / event.position_std)
                errors = (event.moment_tensor - source.moment_tensor) / event.moment_tensor_std
                tensors += list(to_components(errors))
    wrong = (np.array(distances) > wavelength / 4) | (np.array(angles) > 20)
    return Score(
        reliable=np.mean([any(event.reliable for event in r.events) for _, r in pairs]),
        position=np.mean(np.abs(places) < 1.96),
        tensor=np.mean(np.abs(tensors) < 1.96),
        wrong=np.mean(wrong[kept]),
        distance=np.median(distances),
        angle=np.median(angles),
    )
