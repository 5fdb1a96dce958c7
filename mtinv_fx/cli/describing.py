"""The set-up of a case in words, as `check` shows it."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from .common import print_table, printable

if TYPE_CHECKING:
    from mtinv_fx.model.arrays import Floats
    from mtinv_fx.model.case import Case
    from mtinv_fx.model.material import Material
    from mtinv_fx.model.specimen import Specimen
    from mtinv_fx.workflow.plan import Plan


def show_rig(case: Case, picture: Path | None) -> None:
    """The body, its materials and its sensors, which are also drawn if there is a `picture`."""
    from mtinv_fx.fem.mesh.surface import Surface
    from mtinv_fx.model.material import Material
    from mtinv_fx.workflow.plan import in_case, place_sensors

    from .remarks import rig_remarks

    _show_specimen(case.specimen)
    materials = {"": case.material} if isinstance(case.material, Material) else case.material
    for name, material in materials.items():
        guess = "; a first guess" if case.learn or case.surveys else ""
        print(printable(f"Material {name}".strip() + f": {_described(material)}{guess}"))
    with in_case(case, "specimen"):
        surface = Surface(case.specimen)
    case, moved = place_sensors(case, surface)
    print()
    _show_sensors(case, moved)
    _show_notes(rig_remarks(case))
    if picture:
        from .pictures import draw_setup

        draw_setup(surface.outline(), case.sensors, picture)


def show_search(plan: Plan) -> None:
    from mtinv_fx.inverse.sought import region_of

    from .remarks import band_remarks

    case, inversion = plan.case, plan.case.inversion
    count = "every event" if case.waveforms.continuous else f"events = {inversion.events}"
    print(f"Search: {count}, {inversion.source.replace('_', ' ')}, {_span(*region_of(case))}")
    print(
        f"Band: {inversion.band[0] / 1e3:g} to {inversion.band[1] / 1e3:g} kHz, {len(plan.omega)} "
        f"frequencies, from {plan.duration * 1e6:.4g} us of {case.waveforms.quantity}"
    )
    _show_notes(band_remarks(case))


def _show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(printable(f"note: {note}"))
    print(flush=True)


def _show_specimen(specimen: Specimen) -> None:
    from mtinv_fx.fem.mesh.shapes import needs_tetrahedra
    from mtinv_fx.model.specimen import BoxCut

    held = "".join(
        f"; {kind}: {', '.join(faces)}"
        for kind, faces in (("clamped", specimen.clamped), ("absorbing", specimen.absorbing))
        if faces
    )
    print(printable(f"Specimen: {type(specimen).__name__.lower()} {_span(*specimen.bounds)}{held}"))
    for number, cut in enumerate(specimen.cuts, 1):
        if isinstance(cut, BoxCut):
            print(f"Cut {number}: box {_span(*cut.bounds)}")
        else:
            print(f"Cut {number}: hole {2e3 * cut.radius:g} mm wide {_span(cut.start, cut.end)}")
    if needs_tetrahedra(specimen):
        print("No rule blocks this body in hexahedra, so it gets tetrahedra, which cost more")
    if platens := specimen.platens:
        wide = f", {2e3 * platens.radius:g} mm wide" if platens.radius else ""
        length = f"{platens.length * 1e3:g} mm on each end"
        print(f"Platens: {length}{wide}; {_described(platens.material)}")
    if fluid := specimen.fluid:
        print(
            f"Fluid: {fluid.density:g} kg/m3, {fluid.speed:g} m/s, on all that is neither clamped "
            "nor absorbing"
        )


def _span(start: Iterable[float], end: Iterable[float]) -> str:
    first, last = (numbers(1e3 * value for value in point) for point in (start, end))
    return f"from ({first}) to ({last}) mm"


def _described(material: Material) -> str:
    text = f"{material.density:g} kg/m3, vp {material.vp:.6g} m/s, vs {material.vs:.6g} m/s"
    if material.q:
        text += f", Q {material.q:g}"
        text += f" (causal, at {material.q_frequency / 1e3:g} kHz)" if material.q_frequency else ""
    if not material.is_isotropic:
        text += f", symmetry axis ({numbers(material.axis or ())})"
    return text


def _show_sensors(case: Case, shifts: Floats) -> None:
    unstated = "unknown" if case.learn else "flat"
    rows = [
        [
            sensor.name,
            numbers(1e3 * value for value in sensor.position),
            numbers(sensor.direction or ()),
            f"{moved * 1e3:.3f}",
            f"{sensor.gain * sensor.polarity:.5g}",
            f"{sensor.delay * 1e6:g}",
            f"{sensor.diameter * 1e3:g}" if sensor.diameter else "point",
            "dead" if sensor.dead else "yes" if sensor.response else unstated,
        ]
        for sensor, moved in zip(case.sensors, shifts, strict=True)
    ]
    header = [
        "channel",
        "position (mm)",
        "direction",
        "moved (mm)",
        "gain",
        "delay (us)",
        "diameter (mm)",
        "response",
    ]
    print_table(header, rows, left=3)
    if case.learn:
        sources = "the events and the surveys" if case.surveys else "the events"
        print(f"Each sensor's response, gain and polarity will be learned from {sources}")


def numbers(values: Iterable[float]) -> str:
    return ", ".join(f"{round(value, 3) + 0.0:g}" for value in values)
