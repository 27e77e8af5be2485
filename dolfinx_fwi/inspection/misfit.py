"""How well a shape explains a remainder in one band, and the local search that improves it."""

from dataclasses import replace

import numpy as np

from dolfinx_fwi.data.plate import Plate
from dolfinx_fwi.imaging.remainder import Remainder, low_pass
from dolfinx_fwi.inspection.families import WALL_LENGTH, Candidate
from dolfinx_fwi.scattering.echoes import Echoes, Scene

# What wraps around in time is damped by exp(-this).
_DAMPING = 3.5
# How far an echo may be weaker or stronger than the model's, which has a flaw without end.
_AMPLITUDE = (0.7, 1.3)
# In wavelengths: the step of a finite difference, the longest of a search, and one that ends it.
_NUDGE, _LONGEST_STEP, _SHORTEST_STEP = 2e-3, 0.15, 3e-3
_MEDIAN_OF_A_SQUARE = 0.455
_SHORTEST_SIDE, _THINNEST_LIGAMENT = 0.04, 0.06


class ShapeMisfit:
    """Weighted least squares, in units in which each independent sample of noise adds about 1.

    Args:
        remainder: What is to be explained.
        box: Lowest and highest x and depth of any shape.
        top: The frequency at which a further low-pass is half open.
        plate: One to use in place of the calibrated one.
    """

    def __init__(
        self, remainder: Remainder, box: np.ndarray, top: float, plate: Plate | None = None
    ) -> None:
        layout, pulse, plate = (
            remainder.experiment.layout,
            remainder.pulse,
            plate or remainder.experiment.plate,
        )
        self.box, self.wavelength, top = box, remainder.wavelength, min(top, remainder.band[1])
        self.start = 2 * box[0, 1] / plate.speed + pulse.span(0.05)[0] - 1.5 / top
        self.part = part = remainder.below(top, self.start)
        period = 1.15 * (part.times[-1] - self.start) + 2 / top
        turns = np.arange(np.ceil(0.55 * remainder.band[0] * period), 1.19 * top * period)
        self._omega = (2 * np.pi * turns - 1j * _DAMPING) / period
        frequencies = self._omega / (2 * np.pi)
        self._spectrum = 2 / period * pulse.spectrum(frequencies) * remainder.gain(frequencies)
        further = low_pass(top).gain(frequencies) if top < remainder.band[1] else 1
        synthesis = (self._spectrum * further)[:, None] * np.exp(
            1j * np.outer(self._omega, part.times)
        )
        self._synthesis = synthesis.astype(np.complex64).conj().T.copy().view(np.float32).T
        scene = Scene(
            plate, layout, box, WALL_LENGTH * self.wavelength, part.times[-1] - pulse.start
        )
        self._echoes = Echoes(scene, self._omega)

        independent = 2 * (top - remainder.band[0] / 2) * (part.times[1] - part.times[0])
        self._weights = part.weights() * np.float32(np.sqrt(2 * independent))
        self._data = part.left.real * self._weights
        self.unexplained = _energy(self._data)
        self._noise = self._weights**2 * part.noise_level / 2

    def _spectra(self, shape: Candidate, like: Candidate, wall: bool) -> np.ndarray:
        wall = shape.family.breaks_wall or (wall and like.is_near_wall(self.wavelength))
        sides = (each.sides(wall * WALL_LENGTH * self.wavelength) for each in (shape, like))
        response = self._echoes.response(*sides)[:, self.part.first, self.part.second]
        return np.ascontiguousarray(response.T, np.complex64)

    def modelled(
        self, shape: Candidate, like: Candidate | None = None, wall: bool = True
    ) -> np.ndarray:
        """Its weighted traces. Without `wall`, waves between it and the back wall are left out."""
        return (
            self._spectra(shape, like or shape, wall).view(np.float32)
            @ self._synthesis
            * self._weights
        )

    def amplitude(self, modelled: np.ndarray) -> float:
        """The factor on the model that fits best, within what is plausible."""
        return float(
            np.clip(np.vdot(modelled, self._data) / (_energy(modelled) + 1e-30), *_AMPLITUDE)
        )

    def residual(self, modelled: np.ndarray) -> np.ndarray:
        """The weighted traces that are left."""
        return self._data - self.amplitude(modelled) * modelled

    def noise(self, shape: Candidate) -> float:
        """The part of a shape's misfit that is noise, from the median of what it leaves."""
        quiet = self._noise > 0.5 * self._noise.max()
        ratios = self.residual(self.modelled(shape))[quiet] ** 2 / self._noise[quiet]
        return float(self._noise.sum() * np.median(ratios) / _MEDIAN_OF_A_SQUARE)

    def signals(self, shape: Candidate, times: np.ndarray) -> np.ndarray:
        """Its analytic signals in the remainder's band, at the amplitude that fits."""
        synthesis = (
            self._spectrum[:, None]
            * np.exp(1j * np.outer(self._omega, times))
            * (times >= self.start)
        )
        return self.amplitude(self.modelled(shape)) * (
            self._spectra(shape, shape, True) @ synthesis
        ).astype(np.complex64)

    def allows(self, shape: Candidate) -> bool:
        """Whether it lies in the box, clear of the wall unless it breaks it, and is not folded."""
        lines, (low, high) = shape.outlines(), self.box
        points = np.concatenate(lines)
        free = points[points.imag != shape.thickness] if shape.family.breaks_wall else points
        if not len(free):
            return False
        deepest = min(high[1], shape.thickness - _THINNEST_LIGAMENT * self.wavelength)
        inside = (
            np.all((points.real > low[0]) & (points.real < high[0])) and low[1] < free.imag.min()
        )
        sides = [side for body in shape.bodies for side in body]
        shortest = min(np.abs(side.at(np.linspace(-1, 1, 33))[1]).min() for side in sides)
        apart = (
            len(lines) < 2
            or np.abs(lines[0][:, None] - lines[1]).min() > _THINNEST_LIGAMENT * self.wavelength
        )
        apart = apart and (
            len(lines) < 2
            or abs(sides[0].start - sides[1].start) > max(np.ptp(line.real) for line in lines) / 2
        )
        return bool(
            inside
            and apart
            and free.imag.max() < deepest
            and 2 * shortest > _SHORTEST_SIDE * self.wavelength
        )

    def scored(self, shape: Candidate, wall: bool = True) -> Candidate:
        """With its misfit, which stays infinite if it is not allowed."""
        if not self.allows(shape):
            return replace(shape, misfit=np.inf)
        return replace(shape, misfit=_energy(self.residual(self.modelled(shape, wall=wall))))

    def linearised(self, shape: Candidate, modelled: np.ndarray) -> np.ndarray:
        """The traces' derivatives by each number, and last by the amplitude's logarithm."""
        nudge = _NUDGE * self.wavelength
        moved = [
            self.modelled(shape.moved(step), shape) for step in nudge * np.eye(len(shape.numbers))
        ]
        return self.amplitude(modelled) * np.array(
            [*((each - modelled) / nudge for each in moved), modelled]
        )

    def improved(self, shape: Candidate, steps: int) -> Candidate:
        """By Levenberg and Marquardt, among the shapes that are allowed."""
        if not self.allows(shape):
            return replace(shape, misfit=np.inf)
        modelled, damping = self.modelled(shape), 1e-3
        misfit = _energy(self.residual(modelled))
        for _ in range(steps):
            columns = self.linearised(shape, modelled).reshape(len(shape.numbers) + 1, -1)
            columns[:-1] *= self.wavelength
            if self.amplitude(modelled) in _AMPLITUDE:
                columns[-1] = 0
            normal, slope = (
                (columns @ columns.T).astype(float),
                columns @ self.residual(modelled).ravel(),
            )
            for _ in range(4):
                # Damping by the diagonal lets a faint tip move as freely as a bright face.
                scales = normal.diagonal() + 1e-4 * normal.diagonal().max() + 1e-30
                step = np.linalg.solve(normal + damping * np.diag(scales), slope)[:-1]
                step *= min(1, _LONGEST_STEP / (np.abs(step).max() + 1e-30))
                trial = shape.moved(step * self.wavelength)
                traces = self.modelled(trial) if self.allows(trial) else modelled
                if (better := _energy(self.residual(traces))) < misfit:
                    break
                damping *= 10
            else:
                break
            shape, modelled, misfit, damping = trial, traces, better, damping / 5
            if np.abs(step).max() < _SHORTEST_STEP:
                break
        return replace(shape, misfit=misfit)


def _energy(traces: np.ndarray) -> float:
    return float(np.einsum("ij,ij->i", traces, traces).sum(dtype=float))
