"""What `check` says of a rig that may be right, but is often a slip."""

from __future__ import annotations

from collections.abc import Iterator

from mtinv_fx.inverse.sought import shortest_wavelength
from mtinv_fx.model.case import Case
from mtinv_fx.model.specimen import Cylinder, Disc

# A disc of diameter D hears a grazing wave of length λ by 2 J₁(x)/x, with x = πD/λ. That is 0.9 at:
_WIDEST_POINT = 0.29  # D/λ
_USUAL_SENSOR = 0.013  # m: few that are glued to specimens are wider


def rig_remarks(case: Case) -> Iterator[str]:
    """The sensors are placed."""
    specimen = case.specimen
    if isinstance(specimen, Cylinder | Disc):
        yield (
            "theta turns anticlockwise, from +x to +y, seen from above (+z). Counted the other "
            "way, it would mirror every event, and no data could show that"
        )
    if specimen.platens is None:
        return
    (bottom, top), near = specimen.bounds[:, 2], 1e-6 * specimen.diameter
    names = [s.name for s in case.sensors if not bottom - near <= s.position[2] <= top + near]
    if names:
        yield (
            f"{', '.join(names)} {'stands' if len(names) == 1 else 'stand'} on a platen. If that "
            f"is not so, mend z: the specimen reaches from z = {1e3 * bottom:g} to "
            f"{1e3 * top:g} mm, and the platens lie beyond"
        )


def band_remarks(case: Case) -> Iterator[str]:
    """The case has a band."""
    wavelength = shortest_wavelength(case)
    points = [sensor.name for sensor in case.sensors if not (sensor.diameter or sensor.dead)]
    if points and _WIDEST_POINT * wavelength < _USUAL_SENSOR:
        which = "the sensors" if len(points) > len(case.sensors) / 2 else ", ".join(points)
        yield (
            f"no diameter is given for {which}, and the shortest wavelength is "
            f"{1e3 * wavelength:.3g} mm. A face wider than {1e3 * _WIDEST_POINT * wavelength:.2g} "
            "mm loses over a tenth of such a wave: state diameter under [sensors]"
        )
