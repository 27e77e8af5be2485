"""The prior of a part's faces and its metal, and of all that is fitted with them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from dolfinx_fwi.background.faces import BEAD_SPANS, Face, Faces
from dolfinx_fwi.background.metal import numbers_of
from dolfinx_fwi.calibration.result import Calibration, Stated

# In radians a wavelength: the usual curvature of a wall, and that of a weld's bead.
_WALL_CURVATURE, _BEAD_CURVATURE = 0.1, 2.0
# The usual slope of a wall. It levels one out where the array does not see it.
_SLOPE = 0.5
# In wavelengths: how far a corner may move in one step, and a weld's two plates may be apart.
_CORNER, _MISMATCH = 0.5, 0.3
# Standard deviations. Speeds and gains are logarithms, and a delay is in periods.
_SPEED, _SHEAR_SPEED, _GAIN, _DELAY, _LOSS = 0.03, 0.05, 0.1, 0.02, 0.5
# Thomsen's δ and σ of a rolled plate.
_TEXTURE = 0.03, 0.2
# Of the metal's own standard deviations. Until the flaws are in the model, most of what is left is
# theirs, and must not pull far.
_METAL_WITHOUT_FLAWS = 0.35
# Of the pulse's peak: the usual size of a sample. That keeps it quiet outside the band.
_PULSE = 0.3
# Of the stated thickness: its standard deviation, and how near to it a wall must be to count as
# unworn. Such a wall has about this slope at most.
_THICKNESS, _NEAR_THE_THICKNESS, _LEVEL = 0.002, 0.025, 0.04
# In wavelengths: how far one of a flaw's numbers may move in a step.
_FLAW = 0.03


def _rows(face: Face, wavelength: float) -> np.ndarray:
    """Return combinations of a face's coefficients that are expected to be about 1 in size."""
    steps = np.diff(face.nodes)
    slopes = np.diff(np.eye(len(face.coefficients)), axis=0) / steps[:, None]
    pieces = np.repeat(np.arange(len(face.spans)), np.add(face.spans, 2))
    is_bead = np.array(face.spans)[pieces] <= BEAD_SPANS
    lengths = (steps[1:] + steps[:-1]) / (2 * wavelength)
    usual = np.where(is_bead[1:], _BEAD_CURVATURE, _WALL_CURVATURE) * np.sqrt(lengths)
    turns = (np.diff(slopes, axis=0) / usual[:, None])[pieces[1:] == pieces[:-1]]
    # Heavy tails, by reweighting: a pit may turn far more sharply than the wall about it.
    turns /= np.sqrt(1 + (turns @ face.coefficients) ** 2 / 2)[:, None]
    levelling = slopes * (np.sqrt(steps / wavelength) / _SLOPE * ~is_bead)[:, None]
    return np.vstack([turns, levelling])


def _face_prior(
    faces: Faces, wavelength: float, thickness: float, near_end: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return R and r, for the cost |r + R δ|² of a change δ in the faces' numbers.

    The `near_end`, 0 or -1, is that at which the faces meet the flat plate under the probe.
    """
    blocks, departures = [], []
    for face, level in zip(faces, (thickness, 0.0), strict=False):
        rows = _rows(face, wavelength)
        own = rows @ face.coefficients
        if near_end is not None:
            widths = wavelength * np.array([1e-3, _MISMATCH])
            ends = np.eye(len(face.coefficients))[[near_end, -1 - near_end]] / widths[:, None]
            rows = np.vstack([rows, ends])
            own = np.append(own, ends @ np.subtract(face.coefficients, level))
        blocks += [rows, np.eye(len(face.breaks)) / (_CORNER * wavelength)]
        departures += [own, np.zeros(len(face.breaks))]
    return block_diag(*blocks), np.concatenate(departures)


@dataclass(frozen=True)
class Priors:
    """Those of all blocks.

    Attributes:
        speed: The wave speed with which the fit began.
        frequency: The probe's.
        has_flaws: Whether flaws are fitted too.
    """

    stated: Stated
    speed: float
    frequency: float
    has_flaws: bool

    def of(self, found: Calibration, sizes: dict[str, int]) -> tuple[np.ndarray, np.ndarray]:
        """Return R and r, for the cost |r + R δ|² of a step δ in blocks of some sizes."""
        rows, departures = zip(
            *(self._of_a_block(found, name, sizes) for name in sizes), strict=True
        )
        row, departure = self._at_the_stated_thickness(found, sizes)
        return np.vstack([block_diag(*rows), row]), np.concatenate([*departures, [departure]])

    def _of_a_block(
        self, found: Calibration, name: str, sizes: dict[str, int]
    ) -> tuple[np.ndarray, np.ndarray]:
        plate, wavelength = self.stated.plate, self.speed / self.frequency
        if name == "faces":
            assert found.faces is not None
            x, near_end = self.stated.centers[:, 0], None
            if found.faces.top or not found.faces.lie_under(x):
                near_end = 0 if x.mean() < np.mean(found.faces.extent) else -1
            return _face_prior(
                found.faces, wavelength, found.thickness or plate.thickness, near_end
            )
        ratio = (found.shear_speed or 1) / found.wave_speed * plate.speed / (plate.shear_speed or 1)
        # A pulse that is fitted has a size of its own, so the gain then stays as it is.
        is_gain = np.eye(3)[0] * ("pulse" in sizes)
        table: dict[str, tuple[Any, Any]] = {
            "wave_speed": ([np.log(found.wave_speed / self.speed)], _SPEED),
            "shear_speed": ([np.log(ratio)], _SHEAR_SPEED),
            "gains": (np.log(found.gains), _GAIN),
            "delays": (found.delays, _DELAY / self.frequency),
            "texture": (found.texture, np.array(_TEXTURE)),
            "metal": (numbers_of(found.metal), 1.0 if self.has_flaws else _METAL_WITHOUT_FLAWS),
            "flaws": (np.zeros(sizes[name]), _FLAW * wavelength),
            "pulse": (found.wavelet.samples, _PULSE * np.abs(found.wavelet.samples).max()),
            "decay": (found.decay * (1 - is_gain), _LOSS * 1e-3**is_gain),
        }
        departures, deviations = table[name]
        scales = np.ones(len(departures)) / deviations
        return np.diag(scales), scales * departures

    def _at_the_stated_thickness(
        self, found: Calibration, sizes: dict[str, int]
    ) -> tuple[np.ndarray, float]:
        """Return a prior's row and residual: a level wall near the stated depth lies at that depth.

        That fixes the speeds better than the echoes' curves can.
        """
        rows = {name: np.zeros(size) for name, size in sizes.items()}
        if self.stated.wall == "unknown" or not {"faces", "wave_speed"} <= sizes.keys():
            return np.concatenate(list(rows.values())), 0.0
        assert found.faces is not None
        wall, x, thickness = (
            found.faces.wall,
            self.stated.centers[:, 0],
            self.stated.plate.thickness,
        )
        departures = np.array(wall.coefficients) / thickness - 1
        slopes = np.gradient(wall.coefficients, wall.nodes)
        weights = np.exp(-((departures / _NEAR_THE_THICKNESS) ** 2) - (slopes / _LEVEL) ** 2)
        weights *= (
            np.abs(wall.nodes - wall.nodes.clip(x.min(), x.max())) < self.speed / self.frequency
        )
        weights /= (weights.sum() + 1) * _THICKNESS
        rows["faces"][: len(weights)] = weights / thickness
        rows["wave_speed"][:] = weights.sum()
        return np.concatenate(list(rows.values())), float(weights @ departures)
