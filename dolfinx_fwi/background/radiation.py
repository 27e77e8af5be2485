"""The loads that elements and laws put on a plate's top face, wavenumber by wavenumber."""

import numpy as np

from dolfinx_fwi.background.couplant import CouplantWaves, both_ways
from dolfinx_fwi.background.plate import PartWaves, Plate
from dolfinx_fwi.case.layout import Layout


class Ports:
    """Some ports, each as a shifted copy of a prototype. In contact all elements share one.

    Args:
        alike: Whether the plate is the same all along. If not, each port is its own prototype.

    Attributes:
        prototype: For each, the number of its own.
        shift: How far along the plate it lies.
        spread: How far a law's elements may lie from its middle; nil without laws.
    """

    def __init__(self, layout: Layout, numbers: np.ndarray, alike: bool = True) -> None:
        self._layout, x = layout, layout.centers[:, 0]
        self.spread = float(np.ptp(x)) / 2 * (layout.laws is not None)
        poses = np.column_stack([layout.heights, layout.normals[:, 0]]).round(9)
        _, self._examples, self._kind = np.unique(poses, True, True, axis=0)
        kinds = np.append(self._kind, len(x) + np.arange(layout.ports - len(x)))
        if layout.laws is not None:
            x = np.append(x, np.abs(layout.laws.weights) @ x / np.abs(layout.laws.weights).sum(1))
        self._kinds, self.prototype = np.unique(kinds[numbers], return_inverse=True)
        self._x, self.shift, self.numbers = x, x[numbers] * alike, numbers
        if not alike:
            self.prototype = np.arange(len(numbers))

    def range(self, plate: Plate, duration: float) -> float:
        """Return how far along the plate a wave can get, if it is to be back within that time."""
        layout, coupling = self._layout, self._layout.coupling
        outside = 2 * layout.heights.min() / coupling.stated.wave_speed if coupling else 0
        return float(1.05 * plate.speed * max(duration - outside, 0.1 * duration) + self.spread)

    def loads(self, waves: PartWaves, omega: np.ndarray) -> np.ndarray:
        """Return the loads, (+k and -k, prototypes, frequencies, k), each about its own place."""
        layout = self._layout
        k = both_ways(waves.k, -1)
        elements = len(self._kind)
        if layout.coupling is None:
            aperture = both_ways(waves.aperture(layout.widths.mean()))
            own = np.broadcast_to(aperture, (len(self._examples), len(omega), len(k)))
        else:
            couplant = CouplantWaves(layout, omega, k)
            pressed = couplant.pressed(couplant.readings(self._examples, 0.0 * self._examples))
            compliance = couplant.compliance + both_ways(waves.compliance)
            own = -pressed.swapaxes(0, 1)[..., ::-1] / compliance
        loads = []
        for kind in self._kinds:
            if kind < elements or layout.laws is None:
                loads.append(own[kind])
                continue
            factors = layout.laws.spectra(omega)[:, kind - elements]
            turns = np.exp(1j * np.outer(self._x[:elements] - self._x[kind], k))
            alike = (self._kind == number for number in range(len(own)))
            loads.append(
                sum(q * (factors[:, e] @ turns[e]) for q, e in zip(own, alike, strict=True))
            )
        backward, forward = np.split(np.array(loads, np.complex64), 2, axis=-1)
        return np.array([forward, backward[..., ::-1]])
