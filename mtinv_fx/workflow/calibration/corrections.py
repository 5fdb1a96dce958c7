"""What the records show to be otherwise than the case states."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from mtinv_fx.model.case import Case
from mtinv_fx.model.material import Material, Materials
from mtinv_fx.model.records import LeftOut
from mtinv_fx.model.sensors import Sensor
from mtinv_fx.model.specimen import Block, Cylinder, Fluid, Platens, Specimen

_STEEL = Material(density=7850.0, vp=5900.0, vs=3200.0)
_OIL = Fluid(870.0, 1500.0)


@dataclass(frozen=True, kw_only=True, eq=False)
class Corrections:
    """Lengths are in metres.

    wiring: by a sensor's name in the table, the channel that really records it.
    positions: by channel, of misplaced sensors, before the `shift`.
    shift: along the last axis, of the sensors that are not on an end. height: added to the body's.
    platens: the length of steel platens that are not stated, or 0. pistons: their ends absorb.
    fluid: there is oil that is not stated. speed: a factor on all wave speeds.
    learn: the sensors have responses that are not stated.
    left_out: channels that change during the test, and what is said of them in `changes`.
    """

    wiring: Mapping[str, str] = field(default_factory=dict)
    positions: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    shift: float = 0.0
    height: float = 0.0
    platens: float = 0.0
    pistons: bool = False
    fluid: bool = False
    speed: float = 1.0
    learn: bool = False
    left_out: tuple[LeftOut, ...] = ()
    changes: tuple[str, ...] = ()

    def applied(self, case: Case) -> Case:
        """For a `case` whose sensors are placed. They keep the order of their places."""
        return replace(
            case,
            specimen=self._specimen(case.specimen),
            material=self.material(case.material),
            sensors=[self._sensor(sensor) for sensor in case.sensors],
            learn=case.learn or self.learn,
            left_out=(*case.left_out, *self.left_out),
        )

    def material(self, materials: Materials) -> Materials:
        if isinstance(materials, Material):
            return self._faster(materials)
        return {name: self._faster(each) for name, each in materials.items()}

    def warnings(self, case: Case) -> Iterator[str]:
        """One for each fault, for the `case` as it was stated."""
        axis, sensors = "xyz"[case.specimen.dim - 1], {s.name: s for s in case.sensors}
        for sensor, channel in self.wiring.items():
            if self.wiring.get(channel) != sensor:
                yield f"cables are swapped: channel {channel} records the sensor stated as {sensor}"
            elif sensor < channel:
                yield f"{sensor} and {channel} are swapped, and are used where they really are"
        for name, position in self.positions.items():
            distance = np.linalg.norm(np.subtract(position, sensors[name].position))
            place = ", ".join(f"{1e3 * value:.1f}" for value in position)
            yield (
                f"sensor {name} is misplaced by {1e3 * distance:.3g} mm, and is used where it "
                f"really is, at ({place}) mm"
            )
        if self.shift:
            yield (
                f"the sensors' {axis} is counted {1e3 * abs(self.shift):.1f} mm too "
                f"{'low' if self.shift > 0 else 'high'}, and was corrected: {axis} starts at "
                "the specimen's lower end"
            )
        if self.height:
            height = case.specimen.extent[-1] + self.height
            yield f"the specimen's height is not as stated: {1e3 * height:.1f} mm was used"
        if self.platens:
            yield (
                "platens are missing from the case: steel ones explain the records clearly better, "
                f"and were used at a guessed length of {1e3 * self.platens:.3g} mm. State yours"
            )
        if self.pistons:
            yield "the platens' ends absorb, as if pistons went on: state them as absorbing"
        if self.fluid:
            yield (
                "a fluid is missing from the case: oil explains the records clearly better, and "
                "was used. State the fluid, or a jacket as one"
            )
        if self.speed != 1:
            way = "faster" if self.speed > 1 else "slower"
            yield (
                f"the waves are {abs(self.speed - 1):.0%} {way}"
                " than stated, and the speeds were corrected: check the sampling rate, the units "
                "of length and the material. With a wrong sampling rate, times are wrong too"
            )
        if self.learn:
            yield (
                "the sensors have responses that are not stated, so they were learned, and moments "
                "are relative: set learn = true in [sensors]"
            )
        yield from self.changes

    def _sensor(self, sensor: Sensor) -> Sensor:
        along = 0.0 if sensor.embedded or sensor.direction is None else sensor.direction[-1]
        sensor = replace(sensor, name=self.wiring.get(sensor.name, sensor.name))
        if sensor.name in self.positions:
            sensor = replace(sensor, position=self.positions[sensor.name], direction=None)
        move = self.shift if abs(along) < 0.5 else self.height * (along > 0)
        return replace(sensor, position=(*sensor.position[:-1], sensor.position[-1] + move))

    def _specimen(self, specimen: Specimen) -> Specimen:
        if self.height and isinstance(specimen, Cylinder):
            specimen = replace(specimen, height=specimen.height + self.height)
        elif self.height and isinstance(specimen, Block):
            specimen = replace(
                specimen, size=(*specimen.size[:-1], specimen.size[-1] + self.height)
            )
        if self.platens:
            specimen = replace(specimen, platens=Platens(self.platens, _STEEL))
        if self.pistons:
            specimen = replace(specimen, absorbing=specimen.face_names[-2:])
        if self.fluid:
            specimen = replace(specimen, fluid=_OIL)
        if self.speed != 1 and (platens := specimen.platens):
            platens = replace(platens, material=self._faster(platens.material))
            specimen = replace(specimen, platens=platens)
        return specimen

    def _faster(self, material: Material) -> Material:
        return replace(material, vp=self.speed * material.vp, vs=self.speed * material.vs)
