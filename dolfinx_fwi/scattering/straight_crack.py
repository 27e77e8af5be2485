"""How a smooth, straight crack in an endless solid scatters plane waves.

The jump across |x| < a is a sum of √(1 - x²/a²) Uₙ(x/a), whose transforms are

    fₙ(u) = (n + 1) Jₙ₊₁(u) / u,    with u = ξa.

A jump of wavenumber ξ is resisted by Z = μ (4ξ²ν_Lν_T - (2ξ² - k_T²)²) / (2 k_T² ν), where
ν = √(ξ² - k²) is that of L waves for an opening and of T waves for a slip. In scalar waves
Z = μν / 2. Galerkin's method then gives the echo between two waves of unit displacement as

    T = Σ t t' fₘ(-ξ'a) (Z⁻¹)ₘₙ fₙ(ξa),    with Zₘₙ = ∫ Z fₘ fₙ dξ / 2π,

over both tractions t of each. The unit of stress is the density times a speed squared.
"""

from functools import cache

import numpy as np
from scipy.special import jv

_ORDERS = np.arange(1, 25)
# This keeps the branch points of ν off the axis along which Z is integrated.
_DAMPED = 1 - 0.015j


@cache
def _transforms() -> tuple[np.ndarray, np.ndarray]:
    """Return some u, and fₙ at each."""
    u = np.geomspace(1e-3, 150, 2400)
    return u, _ORDERS[:, None] * jv(_ORDERS[:, None], u) / u


def _transforms_at(u: np.ndarray) -> np.ndarray:
    """Return fₙ, (orders, places), at places of either sign."""
    known, table = _transforms()
    values = np.array([np.interp(np.abs(u), known, row) for row in table])
    return np.asarray(values * np.where(u < 0, -1, 1) ** (_ORDERS[:, None] - 1))


def _compliances(speeds: tuple[float, ...], omega: float, half_length: float) -> list[np.ndarray]:
    """Return Z⁻¹ for the opening and for the slip, or in scalar waves for the one jump."""
    u, table = _transforms()
    modulus, sizes = speeds[-1] ** 2, _DAMPED * omega * half_length / np.array(speeds)
    roots = np.sqrt(u**2 - sizes[:, None] ** 2)
    if len(speeds) == 1:
        symbols, static = modulus * roots / 2, modulus / 2
    else:
        rayleigh = 4 * u**2 * roots.prod(axis=0) - (2 * u**2 - sizes[1] ** 2) ** 2
        symbols = modulus * rayleigh / (2 * sizes[1] ** 2 * roots)
        static = modulus * (1 - (speeds[1] / speeds[0]) ** 2)
    is_even = (_ORDERS[:, None] + _ORDERS) % 2 == 0
    compliances = []
    for symbol in symbols:
        # The static part decays too slowly to be summed, and has a closed form.
        dynamic = (table * (symbol - static * u) * np.gradient(u)) @ table.T
        matrix = is_even * dynamic + static * np.diag(_ORDERS / 2)
        compliances.append(np.pi * half_length**2 * np.linalg.inv(matrix))
    return compliances


def _tractions(speeds: tuple[float, ...], kind: int, angles: np.ndarray) -> list[np.ndarray]:
    """Return the tractions of a wave that runs at some angles to the crack, over its wavenumber."""
    modulus = speeds[-1] ** 2
    if len(speeds) == 1:
        return [modulus * np.sin(angles)]
    if kind == 0:
        return [speeds[0] ** 2 - 2 * modulus * np.cos(angles) ** 2, modulus * np.sin(2 * angles)]
    return [modulus * np.sin(2 * angles), modulus * np.cos(2 * angles)]


def crack_echoes(
    speeds: tuple[float, ...], omega: float, length: float, angles: np.ndarray
) -> np.ndarray:
    """Return T, (kinds of wave, angles, kinds, angles), for waves that run towards the crack.

    The angles count from the crack's line, and the phase is that at its middle.
    """
    compliances, sent, heard = _compliances(speeds, omega, length / 2), [], []
    for kind, speed in enumerate(speeds):
        along = omega / speed * np.cos(angles) * length / 2
        tractions = omega / speed * np.array(_tractions(speeds, kind, angles))[:, None]
        sent.append(tractions * _transforms_at(along))
        heard.append(tractions * _transforms_at(-along))
    loads = np.concatenate(sent, axis=2)
    readings = np.concatenate(heard, axis=2)
    echoes = np.sum(readings.mT @ (np.array(compliances) @ loads), axis=0)
    return np.asarray(echoes.reshape(len(speeds), len(angles), len(speeds), len(angles)))
