"""The time-harmonic elastic problem as forms.

Find u such that, for all v that vanish on the clamped faces,

    ∫ ε(v) : C s(ω) : ε(u) dx + iω √s ∫ v·Z u ds − ω² ∫ ρ v·u dx = M : ε(v)(ξ) + F·v(ξ),

where ds runs over the absorbing faces, and s is the factor of `attenuation`. The three matrices
are real and do not depend on ω.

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


def dashpot_form(space: Any, density: Any, elasticity: Any, pair: Any, ds: Any) -> Any:
    """∫ v_a Z_ab u_b ds, where `pair` is 1 at (a, b) and `elasticity`[dim a + i, dim b + j] = C.

    Z = √(ρ n·C·n) is the impedance of plane waves along the normal n, which it absorbs wholly.
    Heron's iteration takes the matrix root; three steps from a scalar give six digits.
    """
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    n = ufl.FacetNormal(space.mesh)
    dim = n.ufl_shape[0]
    axes = range(dim)

    def acoustic(a: int, b: int) -> Any:
        return sum(n[i] * elasticity[dim * a + i, dim * b + j] * n[j] for i in axes for j in axes)

    squared = density * ufl.as_matrix([[acoustic(a, b) for b in axes] for a in axes])
    guess = ufl.sqrt(ufl.tr(squared) / dim)
    impedance = (guess * ufl.Identity(dim) + squared / guess) / 2
    for _ in range(2):
        impedance = (impedance + squared * ufl.inv(impedance)) / 2
    return ufl.inner(impedance, pair) * ufl.inner(u, v) * ds
