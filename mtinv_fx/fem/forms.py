"""The time-harmonic elastic problem as forms.

Find u such that, for all v that vanish on the clamped faces,

    s(ω) ∫ ε(v) : C : ε(u) dx − ω² ∫ ρ v·u dx
      + iω √s (∫ v·Z u ds + ∫ 2 d ρ v·u dx) + iω ∫ z (v·n)(u·n) ds′ = M : ε(v)(ξ) + F·v(ξ),

where s is the factor of `attenuation`, ds runs over the absorbing faces, and ds′ over those that a
fluid of impedance z wets. The moduli C and the damping d may vary from point to point. The
matrices are real and do not depend on ω.

Each form couples one component u_b with one component v_a, and the coefficient carries (a, b).
FFCx vectorises such a scalar kernel, which it cannot do for the interleaved vector one.
"""

from __future__ import annotations

from typing import Any

import ufl


def stiffness_form(space: Any, moduli: Any, dx: Any) -> Any:
    """∫ ∂_i v_a C_aibj ∂_j u_b dx, with moduli[i, j] = C_aibj."""
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    return ufl.inner(moduli * ufl.grad(u), ufl.grad(v)) * dx


def mass_form(space: Any, density: Any, dx: Any) -> Any:
    """∫ ρ v_a u_a dx."""
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    return density * ufl.inner(u, v) * dx


def fluid_form(space: Any, pair: Any, ds: Any) -> Any:
    """∫ v_a n_a n_b u_b ds, where `pair` is 1 at (a, b)."""
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    n = ufl.FacetNormal(space.mesh)
    return ufl.inner(pair * n, n) * ufl.inner(u, v) * ds


def dashpot_form(space: Any, moduli: Any, axis: Any, pair: Any, ds: Any) -> Any:
    """∫ v_a Z_ab u_b ds, where `pair` is 1 at (a, b), and `moduli` are ρ times c11, c13, c33, c44
    and c66 about the `axis`.

    Z = √(ρ n·C·n) is the impedance of plane waves along the normal n, which it absorbs wholly.
    Heron's iteration takes the matrix root; three steps from a scalar give six digits.
    """
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    n = ufl.FacetNormal(space.mesh)
    dim, tilt = n.ufl_shape[0], ufl.dot(n, axis)
    c11, c13, c33, c44, c66 = moduli
    squared = (
        (c66 + (c44 - c66) * tilt**2) * ufl.Identity(dim)
        + (c11 - c66) * ufl.outer(n, n)
        + (c13 + c44 - c11 + c66) * tilt * (ufl.outer(n, axis) + ufl.outer(axis, n))
        + (c44 - c66 + (c11 + c33 - 2 * c13 - 4 * c44) * tilt**2) * ufl.outer(axis, axis)
    )
    guess = ufl.sqrt(ufl.tr(squared) / dim)
    impedance = (guess * ufl.Identity(dim) + squared / guess) / 2
    for _ in range(2):
        impedance = (impedance + squared * ufl.inv(impedance)) / 2
    return ufl.inner(impedance, pair) * ufl.inner(u, v) * ds
