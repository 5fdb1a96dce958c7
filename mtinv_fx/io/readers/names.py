"""Which sensor a channel belongs to, and what its values are measured in."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from mtinv_fx.io.tables.cells import unprotect
from mtinv_fx.io.units import ends_in_initial, identify, plain, split_heading, unit_in
from mtinv_fx.model.errors import InputError, suggestion

VALUE_KINDS = ("length", "velocity", "acceleration", "voltage", "counts")
_REMEMBERED = 4096  # every record of a test has the same labels
_NUMBERED = re.compile(r"(?:c|ch|chan|channel|kanal)?[ _#-]*0*(\d{1,9})")
_LETTERED = re.compile(r"(?:ch|channel|kanal|kanaal|canale?|voie)[ _]([a-z])")
_INPUT = re.compile(r"(?i).*[(\[]((?:c|ch|chan|channel|kanal|input|(?:\w+/)?ai)[ _#-]?\d+)[)\]]")


def input_of(heading: str) -> str:
    """The instrument's input in a heading such as Scope(CH1), where it is no unit; or ""."""
    match = _INPUT.fullmatch(plain(heading))
    return match[1] if match else ""


@lru_cache(maxsize=_REMEMBERED)
def _folded(label: str) -> str:
    return plain(label).casefold()


@lru_cache(maxsize=_REMEMBERED)
def _canonical(label: str) -> str:
    """The same for 3, 03, CH3 and Channel 3; and for B and Channel B."""
    numbered = _NUMBERED.fullmatch(_folded(label)) or _LETTERED.fullmatch(_folded(label))
    return numbered[1] if numbered else _folded(label)


class Names:
    """Finds the sensor of a channel: through the case's `channels`, or else by its name."""

    def __init__(self, sensors: Sequence[str], channels: Mapping[str, str]) -> None:
        self.sensors, self.mapped = sensors, bool(channels)
        known = {_folded(sensor): sensor for sensor in sensors}
        stated: dict[str, str] = {}
        for channel, sensor in channels.items():
            if sensor and _folded(sensor) not in known:
                hint = suggestion(sensor, known)
                raise InputError(f"channels: there is no sensor '{sensor}'; {hint}")
            target = known.get(_folded(sensor), "")
            if _canonical(channel) in stated:
                raise InputError(f"channels: channel {channel} is given twice")
            if target and target in stated.values():
                raise InputError(f"channels: two channels go to sensor {target}")
            stated[_canonical(channel)] = target
        self._stated = stated
        self._exact = {key: name for key, name in known.items() if name not in stated.values()}
        loose = [_canonical(name) for name in self._exact.values()]
        pairs = zip(loose, self._exact.values(), strict=True)
        self._loose = {key: name for key, name in pairs if loose.count(key) == 1}

    def sensor(self, label: str) -> str | None:
        """The sensor's exact name; "" for a channel to pass over; None for an unknown one."""
        key = _canonical(label)
        if key in self._stated:
            return self._stated[key]
        return self._exact.get(_folded(label), self._loose.get(key))

    def split(self, heading: str) -> tuple[str, str]:
        """A heading's label and unit. A sensor's own name is never split."""
        heading = unprotect(heading)
        if self.sensor(heading) is not None:
            return heading, ""
        label, unit = split_heading(heading, *VALUE_KINDS)
        if (ends_in_initial(heading) or input_of(heading)) and self.sensor(label) is None:
            return heading, ""
        return label, "" if input_of(heading) else unit

    def in_order(self, labels: Sequence[str]) -> list[str | None]:
        """For channels with names but no numbers: the case's list of as many; or else nothing.

        Lettered channels go in the order of their letters, and without the columns beside them.
        """
        lettered = [label for label in labels if _LETTERED.fullmatch(_folded(label))]
        is_lettered = 0 < len(lettered) == len(self._stated) == len(set(lettered))
        numbers = [str(number) for number in range(1, len(lettered if is_lettered else labels) + 1)]
        if set(numbers) != set(self._stated) or any(_canonical(x).isdigit() for x in labels):
            return []
        sensors: list[str | None] = [self._stated[number] for number in numbers]
        if is_lettered:
            by_label = dict(zip(sorted(lettered, key=_canonical), sensors, strict=True))
            return [by_label.get(label) for label in labels]
        return sensors

    def by_number(self, labels: Sequence[str]) -> list[str | None]:
        """For numbered channels: the sensors whose names end in those numbers, as S03 does in 3."""
        endings = [re.search(r"0*(\d{1,9})$", sensor) for sensor in self.sensors]
        numbered = {end[1]: name for end, name in zip(endings, self.sensors, strict=True) if end}
        usable = not self.mapped and len(numbered) == len(self.sensors)
        return [numbered.get(_canonical(label)) if usable else None for label in labels]


@lru_cache(maxsize=_REMEMBERED)
def unit_of_values(unit: str, quantity: str) -> tuple[float, bool]:
    """The size of `unit` in SI, and whether it is a raw one: volts or counts."""
    if not unit:
        return 1.0, False
    found = identify(unit_in(unit, *VALUE_KINDS), *VALUE_KINDS)
    if found is None:
        raise InputError(f"'{unit}' is no known unit of motion or voltage, such as mm/s or mV")
    measured = "displacement" if found[0] == "length" else found[0]
    raw = measured in ("voltage", "counts")
    if not raw and measured != quantity:
        raise InputError(f"{unit} is a unit of {measured}, but the case's quantity is {quantity}")
    return found[1], raw
