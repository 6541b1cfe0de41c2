"""The complete electrode model on concentric shells, by spherical harmonics and with no mesh.

Round contacts lie on one of the spheres: the scalp, or the cortex. The current density j on each is
a sum of polynomials, for which the contact's condition holds in Galerkin's sense:

    N j + Z · area · j = U    on each contact,    ∫ j dS = I.

N takes a density on that sphere to the potential there, and multiplies degree n by g_n.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy import interpolate, linalg, special

DEGREES = 2500  # over 100 waves across a contact of 5 mm; twice as many change a voltage by 1e-4
RINGS, SPOKES = 10, 16  # of the quadrature between contacts, and from contacts to the brain
MODES = [(m, k) for m in range(-3, 4) for k in range(6 - abs(m))]  # ρ^|m| P_k(ρ²) cos or sin mφ


def radial_gains(model, shell):
    """g_n for n = 1, 2, ... on the outside of a shell, from the admittances on its two sides."""
    n, radii, sigma = np.arange(1.0, DEGREES + 1), model.radii, model.conductivities

    def across(admittance, k, start, end):  # carries r σ u' / u through shell k
        y = admittance / sigma[k]
        rising, falling = y + n + 1, n - y
        fade = (min(start, end) / max(start, end)) ** (2 * n + 1)
        rising, falling = (rising, falling * fade) if end > start else (rising * fade, falling)
        return sigma[k] * (n * rising - (n + 1) * falling) / (rising + falling)

    inner, outer = sigma[0] * n, 0 * n
    for k in range(1, shell + 1):
        inner = across(inner, k, radii[k - 1], radii[k])
    for k in range(len(radii) - 1, shell, -1):
        outer = across(outer, k, radii[k], radii[k - 1])
    return radii[shell] / (inner - outer)


class ContactSeries:
    """Contacts of one radius on the outside of a shell. The impedance in Ω may be infinite."""

    def __init__(self, model, shell, centres, radius, impedance):
        self.model, self.count, big = model, len(centres), model.radii[shell]
        gains = radial_gains(model, shell)
        self.points, shares, basis = _quadrature(centres, radius, big)
        self.weights = shares[:, None] * basis  # takes coefficients to the currents of the points
        n, angles = np.arange(DEGREES + 1), np.linspace(0, np.pi, 6000)
        terms = np.r_[0, gains] * (2 * n + 1) / (4 * np.pi * big**2)
        window = np.exp(-36 * (n / DEGREES) ** 8)  # sums the series away from its singularity
        kernel = interpolate.CubicSpline(angles, legendre.legval(np.cos(angles), terms * window))
        own = _own_block(gains, radius, big)

        def between(a, b):
            angles = np.arccos((self.points[a] @ self.points[b].T / big**2).clip(-1, 1))
            return own if a == b else self.weights.T @ kernel(angles) @ self.weights

        blocks = [[between(a, b) for b in range(self.count)] for a in range(self.count)]
        tissue, totals = np.block(blocks), np.kron(np.eye(self.count), self.weights.sum(axis=0))
        contact = np.kron(np.eye(self.count), basis.T @ self.weights)
        if np.isinf(impedance):  # an even density, and the voltage of the tissue under it
            self.densities = np.linalg.solve(contact, totals.T)
            self.resistances = self.densities.T @ tissue @ self.densities
        else:
            responses = np.linalg.solve(tissue + impedance * contact, totals.T)
            self.resistances = np.linalg.inv(totals @ responses)
            self.densities = responses @ self.resistances

    def voltages(self, currents):
        """(contacts,) in V with zero mean, for currents in A that sum to zero."""
        values = self.resistances @ currents
        return values - values.mean()

    def gain(self, positions):
        """(contacts, sources, 3) in V/(A·m), on the average reference."""
        currents = linalg.block_diag(*[self.weights] * self.count) @ self.densities
        gain = np.tensordot(
            currents.T, self.model.dipole_gain(np.vstack(self.points), positions), 1
        )
        return gain - gain.mean(axis=0)

    def field(self, currents, positions):
        """The electric field (n, 3) in V/m, which is minus the gain by reciprocity."""
        return -np.tensordot(currents, self.gain(positions), 1)


def _rings(count, radius, big):
    """Gauss's rule by area over a contact: ρ², the angle from its centre, and shares of one."""
    x, shares = legendre.leggauss(count)
    squares = (x + 1) / 2
    return squares, 2 * np.arcsin(np.sqrt(squares) * radius / (2 * big)), shares / 2


def _profile(m, k, squares):
    return squares ** (abs(m) / 2) * special.eval_jacobi(k, 0, abs(m), 2 * squares - 1)


def _quadrature(centres, radius, big):
    """Points (contacts, n, 3), their shares (n,) and the polynomials there (n, modes)."""
    squares, theta, shares = (np.repeat(x, SPOKES) for x in _rings(RINGS, radius, big))
    phi = np.tile(2 * np.pi * np.arange(SPOKES) / SPOKES, RINGS)
    basis = [_profile(m, k, squares) * (np.sin if m < 0 else np.cos)(m * phi) for m, k in MODES]
    local = np.column_stack(
        [np.cos(theta), np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi)]
    )
    frames = [np.vstack([c / np.linalg.norm(c), linalg.null_space([c]).T]) for c in centres]
    return big * local @ np.array(frames), shares / SPOKES, np.transpose(basis)


def _own_block(gains, radius, big):
    """N between the polynomials of one contact, from their spherical harmonics."""
    squares, theta, shares = _rings(40 + int(DEGREES * radius / big), radius, big)
    n, order = np.arange(1, DEGREES + 1)[:, None], np.arange(4)
    norms = np.sqrt((2 * n + 1) / (4 * np.pi) / special.poch(n - order + 1, 2 * order).clip(1))
    harmonics = (
        special.assoc_legendre_p_all(DEGREES, 3, np.cos(theta))[0, 1:, :4] * norms[..., None]
    )
    spectra = np.array(
        [harmonics[:, abs(m)] @ (shares * _profile(m, k, squares)) for m, k in MODES]
    )
    orders = np.array([m for m, _ in MODES])
    # A mean of cos² mφ is a half, and a real harmonic of order m > 0 is √2 times the complex one.
    same = (orders[:, None] == orders) * np.where(orders == 0, 1, 0.5)
    return same * ((spectra * gains) @ spectra.T) / big**2
