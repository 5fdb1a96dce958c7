"""What was learned of the sensors and the speeds, and the sensors that it makes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.model.results import LearnedResponse
from mtinv_fx.model.sensors import ResponseTable, Sensor

_SHARPENINGS = 8


@dataclass(frozen=True, kw_only=True, eq=False)
class Rig:
    """At the case's frequencies.

    transfer: (F, sensors), recorded value per unit of motion, up to one factor.
    polarities: (sensors,), with 0 for a dead one.
    errors: (n, F, sensors), relative errors that `transfer` may have; their effects add in squares.
    speed, vp_factor: a factor on all the stated speeds, and a further one on vp.
    doubts: reasons why no event can be reliable.
    """

    transfer: Complexes
    polarities: Floats
    errors: Complexes
    speed: float = 1.0
    vp_factor: float = 1.0
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    def sensors(self, stated: Sequence[Sensor], omega: Complexes) -> tuple[Sensor, ...]:
        """The `stated` ones with the learned gains, polarities and responses."""
        return tuple(
            with_transfer(replace(sensor, polarity=int(sign), relative=True), transfer, omega)
            if sign
            else replace(sensor, dead=True, relative=True)
            for sensor, sign, transfer in zip(stated, self.polarities, self.transfer.T, strict=True)
        )

    def responses(self, sensors: Sequence[Sensor]) -> tuple[LearnedResponse, ...]:
        """Of the learned `sensors`, for the result."""
        doubts = np.linalg.norm(self.errors, axis=0).T
        return tuple(
            LearnedResponse(
                sensor=sensor.name,
                frequencies=table.frequencies,
                amplitude=sensor.gain * abs(table.values),
                phase=np.unwrap(np.angle(table.values)),
                relative_std=doubt,
            )
            for sensor, doubt in zip(sensors, doubts, strict=True)
            if not sensor.dead and isinstance(table := sensor.response, ResponseTable)
        )


def with_transfer(sensor: Sensor, transfer: Complexes, omega: Complexes) -> Sensor:
    """`sensor` with its polarity and delay, and the gain and table that give it `transfer` (F,).

    A table is for real frequencies, and its value at `omega`, ω − iα, is a local average. Van
    Cittert's iteration undoes that.
    """
    gain = float(np.sqrt(np.mean(abs(transfer) ** 2)))
    wanted = transfer * np.exp(1j * omega * sensor.delay) / (gain * sensor.polarity)
    hertz = np.round(omega.real / (2 * np.pi), 6)
    hertz[[0, -1]] += [-1e-6, 1e-6]  # so that it covers the band whatever the rounding
    table = ResponseTable(hertz, wanted)
    for _ in range(_SHARPENINGS):
        table = ResponseTable(hertz, table.values + wanted - table(omega))
    return replace(sensor, gain=gain, response=table)
