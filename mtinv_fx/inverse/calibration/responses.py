"""What was learned of the sensors, and the sensors that it makes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mtinv_fx.inverse.signal.spectra import sensor_transfer
from mtinv_fx.model.arrays import Complexes, Flags, Floats
from mtinv_fx.model.results import LearnedResponse
from mtinv_fx.model.sensors import ResponseTable, Sensor

from .channels import dead_channels
from .common import shared_response, stated_signs
from .learner import Learner, State

_SHARPENINGS = 8
_TWINS = 0.95  # the correlation of two responses that must swing alike


@dataclass(frozen=True, kw_only=True, eq=False)
class Responses:
    """At the case's frequencies.

    transfer: (F, sensors), recorded value per unit of motion, up to one factor.
    polarities: (sensors,), with 0 for a dead one.
    errors: (n, F, sensors), relative errors that `transfer` may have; their effects add in squares.
    is_signed: whether first motions fix the sign that all sensors share.
    """

    transfer: Complexes
    polarities: Floats
    errors: Complexes
    is_signed: bool
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, learner: Learner, state: State) -> Responses:
        """Collective. From a `state` with current fits of all examples."""
        sensors, omega = learner.events[0].inverter.case.sensors, learner.events[0].setting.omega
        dead, stated = dead_channels(state.of(learner.everything)), stated_signs(sensors)
        common = shared_response(learner, state, state.well_fitted(learner.all_events), dead)
        transfer = sensor_transfer(sensors, omega) * state.responses * common.response[:, None]
        polarities, warnings = _polarities(transfer, common.swings, stated, dead), []
        for sensor, now, was, swing in zip(sensors, polarities, stated, common.swings, strict=True):
            if now != was:
                fault = "is wired in reverse" if swing else "is out of phase with the others"
                fault = fault if now else "hears no waves, so it is left out"
                warnings.append(f"sensor {sensor.name} {fault}")
        levels = np.linalg.norm(transfer[:, ~dead], axis=0) / np.sqrt(len(omega))
        return cls(
            transfer=transfer / np.exp(np.log(levels).mean()),
            polarities=polarities,
            errors=state.update(learner.everything).errors(),
            is_signed=bool(common.swings.any()),
            warnings=tuple(warnings),
        )

    def sensors(self, stated: Sequence[Sensor], omega: Complexes) -> tuple[Sensor, ...]:
        """The `stated` ones with the learned gains, polarities and responses."""
        return tuple(
            with_transfer(replace(sensor, polarity=int(sign), relative=True), transfer, omega)
            if sign
            else replace(sensor, dead=True, relative=True)
            for sensor, sign, transfer in zip(stated, self.polarities, self.transfer.T, strict=True)
        )

    def tables(self, sensors: Sequence[Sensor]) -> tuple[LearnedResponse, ...]:
        """Of the learned `sensors`, for the result."""
        stds = np.linalg.norm(self.errors, axis=0).T
        return tuple(
            LearnedResponse(
                sensor=sensor.name,
                frequencies=table.frequencies,
                amplitude=sensor.gain * abs(table.values),
                phase=np.unwrap(np.angle(table.values)),
                relative_std=std,
            )
            for sensor, std in zip(sensors, stds, strict=True)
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


def _polarities(transfer: Complexes, swings: Floats, stated: Floats, dead: Flags) -> Floats:
    """A sensor's first swing or, where that is not clear, its likeness to the others."""
    units = transfer / np.linalg.norm(transfer, axis=0)
    alike = (units.conj().T @ units).real
    swings = np.sign(np.sign(alike) * (abs(alike) > _TWINS) @ swings)  # a faint one may be misread
    phases = np.exp(1j * np.angle(transfer))
    known = np.where(swings != 0, swings, 0.0 if swings.any() else stated) * ~dead
    likeness = (phases.conj().T @ (phases @ known)).real
    return np.where(dead, 0.0, np.where(swings != 0, swings, np.where(likeness < 0, -1.0, 1.0)))
