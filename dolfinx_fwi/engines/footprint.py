"""How a probe presses on a part that is marched: in contact, or through a wedge or water.

A couplant is not marched. Its closed form gives the pressure f with which each element's wave would
meet a rigid part, and that pressure loads the part's top face. The couplant's own impedance ρc
resists the motion of that face. By reciprocity, the A-scan between the ports i and j is then

    d = (the echo of the rigid part) + ∫ fⱼ uᵢ dx.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from dolfinx_fwi.background.band import Passband
from dolfinx_fwi.background.couplant import both_ways
from dolfinx_fwi.background.plate import Plate, PlateWaves
from dolfinx_fwi.background.radiation import Ports
from dolfinx_fwi.background.traces import KnownWaves, Pairs, surface_times
from dolfinx_fwi.case.layout import Layout
from dolfinx_fwi.data.processing import ramp
from dolfinx_fwi.engines.sole import Sole

# In shear wavelengths at the band's top: a strip's width, and the shortest wave of a load.
_STRIP, _SHORTEST_WAVE = 0.18, 0.465
# A part that is so many times as dense is rigid.
_RIGID = 1e6


def entry_time(layout: Layout) -> float:
    """Return when the first wave enters the part. A marched part's clock starts then."""
    if layout.coupling is None:
        return 0.0
    lowest = layout.heights.min() - layout.widths.max() / 2
    return max(float(lowest), 0.0) / layout.coupling.stated.wave_speed


@dataclass(frozen=True)
class Motion:
    """How the strips moved in a march.

    Attributes:
        samples: (times, strips, ports).
        transform: The matrix (times, frequencies) that gives spectra for a unit pulse.
    """

    samples: np.ndarray
    times: np.ndarray
    transform: np.ndarray

    @cached_property
    def spectra(self) -> np.ndarray:
        """(frequencies, strips, ports)."""
        return np.tensordot(self.transform.T.astype(np.complex64), self.samples, 1)


class Footprint(Protocol):
    """The probe's load on the part, in one band.

    Attributes:
        strips: The stretches of the face that bear it.
        impedances: Those of what lies on each strip.
    """

    strips: Layout
    impedances: np.ndarray

    def forces(self, omega: np.ndarray) -> np.ndarray:
        """Return the force on each strip for a unit pulse, (frequencies, strips, ports)."""

    def spectra(self, motion: Motion, pairs: Pairs) -> np.ndarray:
        """Return the echoes from within the part, (A-scans, frequencies)."""

    def surface_spectra(self, pairs: Pairs) -> np.ndarray:
        """Return the echoes that never enter it, likewise."""

    def by_the_sole(self, motion: Motion, pairs: Pairs) -> np.ndarray:
        """Return the derivatives of its `spectra` by each mode of any couplant's sole."""


class InContact:
    """Each element is a strip. The waves along the array are left out of the A-scans."""

    def __init__(self, layout: Layout, material: Plate, band: Passband) -> None:
        self.strips, self._material, self._band = layout, material, band
        self.impedances = np.zeros(len(layout.centers))

    def forces(self, omega: np.ndarray) -> np.ndarray:
        elements, laws = len(self.strips.centers), self.strips.laws
        own = np.broadcast_to(np.eye(elements), (len(omega), elements, elements))
        return np.concatenate([own, laws.spectra(omega).mT], axis=2) if laws else own

    def spectra(self, motion: Motion, pairs: Pairs) -> np.ndarray:
        passed = surface_times(self.strips, self._material, pairs)
        gate = ramp((motion.times - passed[:, None]) * self._band.top - 1)
        traces = motion.samples[:, np.minimum(*pairs), np.maximum(*pairs)].T
        return np.asarray((traces * gate) @ motion.transform, np.complex64)

    def surface_spectra(self, pairs: Pairs) -> np.ndarray:
        return np.zeros((len(pairs[0]), len(self._band.omega)), np.complex64)

    def by_the_sole(self, motion: Motion, pairs: Pairs) -> np.ndarray:
        return np.zeros((0, len(pairs[0]), len(self._band.omega)), np.complex64)


class ThroughCouplant:
    """The strips fill the sole. The band's times count from the `entry_time`, in and out."""

    def __init__(self, layout: Layout, material: Plate, band: Passband, sole: Sole) -> None:
        assert layout.coupling is not None
        assert layout.flat is not None
        density, self._speed, _ = layout.coupling.stated
        self._layout, self._band, self._impedance = layout, band, density * self._speed
        self._rigid = replace(material.isotropic, density=_RIGID * material.density, has_wall=False)
        wavelength = material.speeds[-1] / band.top
        self._highest_wavenumber = 2 * np.pi / (_SHORTEST_WAVE * wavelength)

        count = math.ceil(np.ptp(sole.x) / (_STRIP * wavelength))
        self._width = np.ptp(sole.x) / count
        self._x = sole.x[0] + self._width * (np.arange(count) + 0.5)
        on_the_strips = sole.interpolation(self._x)
        self._reaching, resisting = sole.shares @ on_the_strips
        self._modes = sole.modes @ on_the_strips
        self.impedances = self._impedance * np.maximum(resisting, 0)
        self.strips = Layout(
            centers=np.column_stack([self._x, np.full(count, layout.flat.centers[0, 1])]),
            normals=np.tile([0.0, -1.0], (count, 1)),
            spans=np.tile([self._width, 0.0], (count, 1, 1)),
            surface=None,
            probes=np.zeros(count, int),
            lies_on_a_face=True,
        )

    def _whole_forces(self, omega: np.ndarray) -> np.ndarray:
        """Return the forces of a couplant that has no end."""
        ports = Ports(self._layout, np.arange(self._layout.ports))
        entry = entry_time(self._layout)
        # The load repeats along the face, too far apart to arrive within the record.
        period = np.ptp(self._x) + 1.1 * self._speed * (entry + self._band.period)
        slowness = self._highest_wavenumber / np.abs(omega).max()
        waves = PlateWaves(self._rigid, omega, period, slowness)
        forward, backward = ports.loads(waves, omega)
        loads = np.concatenate([backward[..., ::-1], forward], axis=-1)[ports.prototype]
        k = both_ways(waves.k, -1)
        loads *= np.exp(1j * np.outer(ports.shift, k))[:, None]
        # A strip spreads its force evenly, which would smooth the load.
        weights = both_ways(waves.weights / waves.aperture(self._width)) / (2 * np.pi)
        synthesis = self._width * weights * np.exp(-1j * np.outer(self._x, k))
        forces = synthesis.astype(np.complex64) @ loads.transpose(1, 2, 0)
        return np.asarray(forces * np.exp(1j * omega * entry)[:, None, None], np.complex64)

    @cached_property
    def _whole_forces_in_the_band(self) -> np.ndarray:
        return self._whole_forces(self._band.omega)

    def forces(self, omega: np.ndarray) -> np.ndarray:
        return np.asarray(self._reaching[:, None] * self._whole_forces(omega))

    def spectra(self, motion: Motion, pairs: Pairs) -> np.ndarray:
        forces = self._reaching[:, None].astype("f") * self._whole_forces_in_the_band
        return np.asarray((forces.mT @ motion.spectra)[:, *pairs].T)

    def surface_spectra(self, pairs: Pairs) -> np.ndarray:
        omega, skipped = self._band.omega, 2 * entry_time(self._layout)
        waves = KnownWaves(self._layout, omega, pairs, skipped + self._band.period)
        echoes = waves.spectra(self._rigid)[0]
        return np.asarray(echoes * np.exp(1j * omega * skipped), np.complex64)

    def by_the_sole(self, motion: Motion, pairs: Pairs) -> np.ndarray:
        """Return δd = ∫ (δfⱼ uᵢ + δfᵢ uⱼ - iω δZ uᵢ uⱼ) dx, for the impedance Z."""
        moved, forces = motion.spectra, self._whole_forces_in_the_band
        drag = (-1j * self._band.omega * self._impedance * self._width).astype("F")[:, None, None]
        found = np.empty((len(self._modes), len(pairs[0]), len(moved)), np.complex64)
        for out, (reaching, resisting) in zip(
            found, self._modes[..., None].astype("f"), strict=True
        ):
            half = (reaching * forces + resisting * drag / 2 * moved).mT @ moved
            out[:] = (half + half.mT)[:, *pairs].T
        return found
