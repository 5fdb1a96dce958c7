"""What a moment tensor says about the crack. `docs/mechanisms.md` has the definitions."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .arrays import Floats
from .errors import InputError
from .material import Material
from .tensors import frobenius_weights, scalar_moment, to_components, to_matrix

CRACK_CLASSES = ("shear", "mixed", "tensile", "closing")

# Eigenvalues this close, relative to the largest, leave the axes to rounding.
_DEGENERATE = 1e-9
# In degrees: a potency this near to a single crack's counts as one. Measured tensors are noisy.
CRACK_TOLERANCE = 10.0

type Direction = tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class NodalPlane:
    """A plane of the double couple, with unit vectors in the specimen's frame.

    `normal` points to the side of greater z, and `slip` is the motion of that side. The angles
    are Aki and Richards's, in degrees, with x east, y north and z up.
    """

    normal: Direction
    slip: Direction
    strike: float
    dip: float
    rake: float


@dataclass(frozen=True, kw_only=True)
class Mechanism:
    """The decomposition of one tensor. Angles are in degrees.

    iso, clvd, dc: signed shares with |iso| + |clvd| + dc = 1; positive is expansion. In 2D they
        are those of the in-plane tensor, which has no CLVD.
    shear_share: Ohtsu's X, from 0 to 1, which sets `crack_class`, one of `CRACK_CLASSES`.
    crack_misfit: the angle between the potency and that of the nearest single crack.
    normal, slip: unit vectors of the crack. No recording tells which is which. None where there
        is no single crack: `crack_misfit` is over 10, or the crack would contradict the class.
    opening_angle: of the slip out of the crack's plane: 90 opens, 0 slides and −90 closes. None
        where `normal` is.
    nodal_planes: two in 3D, unless the tensor is isotropic.
    magnitude: the moment magnitude; None in 2D and for relative amplitudes.
    lune: Tape and Tape's longitude (−30 to 30) and latitude (−90 to 90); None in 2D.
    source_type: in 2D, the nearest of "cavitation", "mode_one" and "mode_two".
    crack_angle: in 2D, θ from 0 to 180 of that crack's normal (cos θ, sin θ).
    """

    iso: float
    clvd: float
    dc: float
    shear_share: float
    crack_class: str
    crack_misfit: float | None = None
    normal: Direction | None = None
    slip: Direction | None = None
    opening_angle: float | None = None
    nodal_planes: tuple[NodalPlane, ...] = ()
    magnitude: float | None = None
    lune: tuple[float, float] | None = None
    source_type: str | None = None
    crack_angle: float | None = None


def decompose(tensor: Floats, material: Material, *, calibrated: bool = True) -> Mechanism:
    """The mechanism of a real `tensor` (dim, dim) in N·m, in the `material` around the source."""
    tensor = np.asarray(tensor)
    if tensor.shape not in ((2, 2), (3, 3)) or tensor.dtype.kind not in "fiu":
        raise InputError("a moment tensor must be real, with shape (2, 2) or (3, 3)")
    size = float(abs(tensor).max())
    if not 0 < size < math.inf:
        raise InputError("a moment tensor must be finite and not zero to have a mechanism")
    unit = tensor / size
    if abs(unit - unit.T).max() > 1e-6:
        raise InputError("a moment tensor must be symmetric")
    if len(unit) == 2:
        return _in_plane(unit, material)
    return _in_space(unit, material, size * scalar_moment(unit) if calibrated else None)


def _in_space(tensor: Floats, material: Material, moment: float | None) -> Mechanism:
    values, axes = np.linalg.eigh(tensor)
    strains, strain_axes = _principal_potency(tensor, material)
    iso, clvd, dc = _shares(values)
    shear_share, crack_class = _classify(strains, material)
    misfit = _crack_misfit(strains)
    normal, slip, opening_angle = _crack(strains, strain_axes, misfit, crack_class)
    return Mechanism(
        iso=iso,
        clvd=clvd,
        dc=dc,
        shear_share=shear_share,
        crack_class=crack_class,
        crack_misfit=misfit,
        normal=normal,
        slip=slip,
        opening_angle=opening_angle,
        nodal_planes=() if _is_isotropic(values) else _nodal_planes(axes[:, 0], axes[:, 2]),
        magnitude=None if moment is None else (math.log10(moment) - 9.1) / 1.5,
        lune=_lune(values),
    )


def _in_plane(tensor: Floats, material: Material) -> Mechanism:
    mean = float(tensor.trace()) / 2
    deviator = math.hypot(tensor[0, 0] - mean, tensor[0, 1])
    (low, high), axes = _principal_potency(tensor, material)
    # A crack's potency has eigenvalues on both sides of 0; what lies beyond is cavitation.
    strains = np.array([min(low, 0.0), 0.0, max(high, 0.0)])
    shear_share, crack_class = _classify(strains, material)
    source_type, crack_angle = _nearest_source_type(low, high, axes[:, 1])
    misfit = _crack_misfit(np.sort([low, 0.0, high]))
    normal, slip, opening_angle = _crack(strains, axes, misfit, crack_class)
    return Mechanism(
        iso=mean / (abs(mean) + deviator),
        clvd=0.0,
        dc=deviator / (abs(mean) + deviator),
        shear_share=shear_share,
        crack_class=crack_class,
        crack_misfit=misfit,
        normal=normal,
        slip=slip,
        opening_angle=opening_angle,
        source_type=source_type,
        crack_angle=crack_angle,
    )


def _principal_potency(tensor: Floats, material: Material) -> tuple[Floats, Floats]:
    """Ascending eigenvalues (dim,) of C⁻¹ : M, and its axes as columns (dim, dim)."""
    dim = len(tensor)
    engineering = np.linalg.solve(material.stiffness(dim), to_components(tensor))
    return np.linalg.eigh(to_matrix(engineering / frobenius_weights(dim) ** 2))


def _is_isotropic(values: Floats) -> bool:
    return bool(values[-1] - values[0] <= _DEGENERATE * abs(values).max())


def _shares(values: Floats) -> tuple[float, float, float]:
    """Vavryčuk's signed ISO, CLVD and DC shares, from ascending eigenvalues (3,)."""
    low, middle, high = values.tolist()
    iso, clvd = (low + middle + high) / 3, (low + high - 2 * middle) * 2 / 3
    dc = min(high - middle, middle - low)
    total = abs(iso) + abs(clvd) + dc
    return iso / total, clvd / total, dc / total


def _classify(strains: Floats, material: Material) -> tuple[float, str]:
    """Ohtsu's shear share and class, from the potency's ascending eigenvalues (3,).

    His rule assumes isotropy, so it is applied to the tensor that this potency would have in an
    isotropic solid. Otherwise pure slip in a layered rock could count as mixed.
    """
    lambda_over_mu = (material.vp / material.vs) ** 2 - 2
    values = lambda_over_mu * strains.sum() + 2 * strains
    shear = _ohtsus_share(values)
    if shear >= 0.4:
        return shear, "shear" if shear > 0.6 else "mixed"
    iso, clvd, _ = _shares(values)
    return shear, "closing" if (iso if abs(iso) > _DEGENERATE else clvd) < 0 else "tensile"


def _ohtsus_share(values: Floats) -> float:
    """X = (M₂ − M₃)/M₁, from ascending eigenvalues (3,).

    Ohtsu splits an opening source: M/M₁ = X (1, 0, −1) + Y (1, −½, −½) + Z (1, 1, 1). X is a share,
    from 0 to 1, where M₁ − M₂ + M₃ ≥ 0. Otherwise that holds for −M, which is split instead.
    """
    low, middle, high = (values / abs(values).max()).tolist()
    if high - middle + low < -_DEGENERATE or high <= _DEGENERATE:
        low, middle, high = -high, -middle, -low
    return min((middle - low) / high, 1.0)


def _crack_misfit(strains: Floats) -> float:
    """Degrees from ascending `strains` (3,) to a single crack's, which have D₃ ≤ D₂ = 0 ≤ D₁."""
    nearest = np.array([min(strains[0], 0.0), 0.0, max(strains[2], 0.0)])
    return math.degrees(math.atan2(math.hypot(*(strains - nearest)), math.hypot(*nearest)))


def _crack(
    strains: Floats, axes: Floats, misfit: float, crack_class: str
) -> tuple[Direction, Direction, float] | tuple[None, None, None]:
    """Normal, slip and opening angle, from ascending `strains` (3,) and their axes (dim, dim)."""
    if misfit > CRACK_TOLERANCE:
        return None, None, None
    low, middle, high = strains.tolist()
    opening = (high - middle) / (high - low)
    angle = math.degrees(math.asin(2 * opening - 1))
    # In a nearly incompressible solid, a slight change of volume outweighs the crack's own.
    if angle * {"tensile": 1, "closing": -1}.get(crack_class, 0) < 0:
        return None, None, None
    along = math.sqrt(opening) * _signed(axes[:, -1])
    across = math.sqrt(1 - opening) * _signed(axes[:, 0])
    return tuple((along + across).tolist()), tuple((along - across).tolist()), angle


def _signed(axis: Floats) -> Floats:
    """`axis` (dim,) with its largest entry positive, whichever sign LAPACK gave it."""
    return axis if axis[abs(axis).argmax()] > 0 else -axis


def _nodal_planes(pressure: Floats, tension: Floats) -> tuple[NodalPlane, ...]:
    pressure, tension = _signed(pressure), _signed(tension)
    first, second = (tension + pressure) / math.sqrt(2), (tension - pressure) / math.sqrt(2)
    return _nodal_plane(first, second), _nodal_plane(second, first)


def _nodal_plane(normal: Floats, slip: Floats) -> NodalPlane:
    if normal[2] < 0:
        normal, slip = -normal, -slip
    east, north, up = normal.tolist()
    strike, dip = math.atan2(-north, east), math.atan2(math.hypot(east, north), up)
    along_strike = (math.sin(strike), math.cos(strike), 0.0)
    up_dip = (-up * math.cos(strike), up * math.sin(strike), math.sin(dip))
    return NodalPlane(
        normal=(east, north, up),
        slip=tuple(slip.tolist()),
        strike=_degrees_within(strike, 360),
        dip=math.degrees(dip),
        rake=math.degrees(math.atan2(slip @ up_dip, slip @ along_strike)),
    )


def _lune(values: Floats) -> tuple[float, float]:
    """Longitude and latitude in degrees, from ascending eigenvalues (3,)."""
    low, middle, high = values.tolist()
    iso = (low + middle + high) / math.sqrt(3)
    clvd, dc = (2 * middle - low - high) / math.sqrt(6), (high - low) / math.sqrt(2)
    longitude = 0.0 if _is_isotropic(values) else math.atan2(clvd, dc)
    return math.degrees(longitude), math.degrees(math.atan2(iso, math.hypot(clvd, dc)))


def _nearest_source_type(low: float, high: float, stretching: Floats) -> tuple[str, float | None]:
    """The type and θ in degrees, from the potency's eigenvalues and the higher one's axis (2,)."""
    # Mode II lies at 0°, mode I at ±45° and cavitation at ±90°; negative is contraction.
    latitude = math.degrees(math.atan2(high + low, high - low))
    axis = math.atan2(stretching[1], stretching[0])
    if abs(latitude) > 67.5:
        return "cavitation", None
    if abs(latitude) < 22.5:
        return "mode_two", _degrees_within(axis - math.pi / 4, 180)
    return "mode_one", _degrees_within(axis if latitude > 0 else axis + math.pi / 2, 180)


def _degrees_within(radians: float, period: float) -> float:
    # Rounded first, so that −1e-15 is 0 and not a whole period.
    return round(math.degrees(radians), 10) % period
