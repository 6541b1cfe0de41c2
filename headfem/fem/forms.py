"""The weak forms. σ is the conductivity, a scalar or a tensor in each cell."""

from typing import Any

from headfem.fem.backend import ufl

# Exact for P2 on straight cells. On curved ones its error is far below the elements' own.
dx = ufl.Measure("dx", metadata={"quadrature_degree": 2})


def conduction(u: Any, v: Any, sigma: Any, cells: Any = None) -> Any:
    """a(u, v) = ∫ σ ∇u · ∇v dx, over the whole mesh or these of DOLFINx's cells.

    It is the weak form of -∇ · (σ ∇u) = f with no current through the scalp. A source current J
    gives the load ∫ J · ∇v dx, and a unit current into an electrode at x gives the load v(x).
    """
    measure = dx if cells is None else dx(1, subdomain_data=[(1, cells)])
    return ufl.inner(sigma * ufl.grad(u), ufl.grad(v)) * measure
