"""Exact elastic solutions in plane strain, written without the package."""

import numpy as np
from scipy.special import h2vp, hankel2, jvp

from closed_forms import response


def strip_on_plate(case, offsets, times, thickness=None):
    """What a strip reads of a burst on another, on a free plate or (Lamb's problem) a half-space.

    A linear system in the potentials is solved at each wavenumber, and summed by Simpson's rule.
    """
    solid, width = case.specimen, case.array.width[0]
    mu = solid.density * solid.shear_speed**2

    def transfer(omega):
        k = np.linspace(0, 40 / width, 3001)
        weights = np.r_[1, np.tile([4, 2], 1500)[:-1], 1] * k[1] / 3
        weights *= np.sinc(k * width / 2 / np.pi) ** 2 / np.pi
        rows = []
        for w in omega:
            a, b = (np.sqrt(k**2 - (w / c) ** 2) for c in (solid.wave_speed, solid.shear_speed))
            q, x, y = 2 * k**2 - (w / solid.shear_speed) ** 2, 2j * k * a, 2j * k * b
            p, s = (np.exp(-nu * thickness) if thickness else 0 * nu for nu in (a, b))
            system = [
                [q, y, q * p, -y * s],
                [x, -q, -x * p, -q * s],
                [q * p, y * s, q, -y],
                [x * p, -q * s, -x, -q],
            ]
            phi, psi, phi_up, psi_up = np.linalg.solve(
                np.moveaxis(system, -1, 0), np.array([-1 / mu, 0, 0, 0])
            ).T
            rows.append(weights * (-a * (phi - phi_up * p) - 1j * k * (psi + psi_up * s)))
        return np.array(rows) @ np.cos(np.outer(k, offsets))

    cached = []

    def column(n):
        return lambda omega: (cached or cached.append(transfer(omega)) or cached)[0][:, n]

    return np.array([response(column(n), times, case.pulse.frequency) for n in range(len(offsets))])


def hole_echo(case, hole, source, receiver, times, force=(0, -1)):
    """What a round hole sends from one point force to another, by the series of Pao and Mow."""
    solid, orders = case.specimen, np.arange(-14, 15)[:, None]
    speeds, radius = (solid.wave_speed, solid.shear_speed), hole.radius

    def outgoing(omega, point, n):
        """Along `force`, the displacement of the L and the T wave H_n(kr) exp(inθ)."""
        z = complex(*np.subtract(point, hole.center))
        r, along = abs(z), complex(*force) * abs(z) / z
        waves = []
        for kind, k in enumerate(omega / c for c in speeds):
            radial, around = k * h2vp(n, k * r), 1j * n * hankel2(n, k * r) / r
            u = (around, -radial) if kind else (radial, around)
            waves.append((u[0] * along.real + u[1] * along.imag) * np.exp(1j * n * np.angle(z)))
        return np.stack(waves, axis=-1)

    def tractions(omega, bessel):
        n, (x, y) = orders, (omega * radius / c for c in speeds)

        def mixed(z):
            return 1j * n * (z * bessel(n, z, 1) - bessel(n, z, 0))

        def normal(z):
            return (n**2 - y**2 / 2) * bessel(n, z, 0) - z * bessel(n, z, 1)

        return np.moveaxis([[normal(x), mixed(y)], [mixed(x), -normal(y)]], (0, 1), (2, 3))

    def transfer(omega):
        # By reciprocity, a force's share of each regular wave is an outgoing one at its place.
        incident = outgoing(omega, source, -orders) * (-1.0) ** orders[..., None]
        incident *= -0.25j / (solid.density * omega[:, None] ** 2)
        load = tractions(omega, jvp) @ incident[..., None]
        scattered = -np.linalg.solve(tractions(omega, h2vp), load)[..., 0]
        return (scattered * outgoing(omega, receiver, orders)).sum(axis=(0, 2))

    return response(transfer, times, case.pulse.frequency)
