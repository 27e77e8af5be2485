"""An image of reflectors."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.case.case import Case
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.planning.measurement import Measurement
from dolfinx_fwi.simulation.field import Field, grid_axes, grid_points

_PIXELS_PER_WAVELENGTH = {1: 24, 2: 16, 3: 6}
_PIXELS_ACROSS = {1: (200, 5000), 2: (150, 500), 3: (24, 60)}


@dataclass(frozen=True, eq=False)
class Image:
    """An envelope on a grid over `inversion.region`, 1 at its peak and 0 in known voids.

    Attributes:
        method: "tfm" or "rtm".
        case: With its defaults filled in.
        axes: The grid's coordinates along each axis.
        values: An array with one dimension for each axis.
        elements: The array's element centres.
        views: If any were asked for, each in dB over the noise, shaped like `values`,
            which is then the first of them.
    """

    method: str
    case: Case
    axes: list[np.ndarray]
    values: np.ndarray
    elements: np.ndarray
    calibration: Calibration | None
    warnings: tuple[str, ...] = ()
    views: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)

    @classmethod
    def normalised(
        cls,
        method: str,
        case: Case,
        measurement: Measurement,
        axes: list[np.ndarray],
        values: np.ndarray,
    ) -> "Image":
        """Return the image from raw values at `grid_points(axes)`."""
        values = np.nan_to_num(values) * case.specimen.is_material(grid_points(axes))
        values = values.reshape([len(axis) for axis in axes]) / (values.max() or 1)
        return cls(
            method,
            case,
            axes,
            values,
            measurement.experiment.layout.centers,
            measurement.calibration,
        )

    @property
    def field(self) -> Field:
        """The values under the name "image", and each view under its own."""
        arrays = {"image": self.values, **self.views}
        return Field.on_grid(self.axes, {name: each.ravel() for name, each in arrays.items()})

    @cached_property
    def _peak_index(self) -> tuple[np.intp, ...]:
        return np.unravel_index(self.values.argmax(), self.values.shape)

    @property
    def peak(self) -> tuple[float, ...]:
        """Where the image is brightest, by a parabola through three pixels along each axis."""
        place, index = [], self._peak_index
        for number, (axis, i) in enumerate(zip(self.axes, index, strict=True)):
            others = index[:number] + index[number + 1 :]
            line, shift = np.moveaxis(self.values, number, -1)[others], 0.0
            if 0 < i < len(axis) - 1 and (bend := 2 * line[i] - line[i - 1] - line[i + 1]) > 0:
                shift = (line[i + 1] - line[i - 1]) / (2 * bend) * (axis[1] - axis[0])
            place.append(float(axis[i] + shift))
        return tuple(place)

    @property
    def size(self) -> tuple[float, ...]:
        """Along each axis, the extent of the spot about the peak that is within 6 dB of it."""
        labels, _ = ndimage.label(self.values >= self.values.max() / 2)
        spot = ndimage.find_objects(labels)[labels[self._peak_index] - 1]
        return tuple(
            float((s.stop - s.start) * (a[1] - a[0])) for s, a in zip(spot, self.axes, strict=True)
        )


def image_axes(experiment: Experiment, corners: ArrayLike | None) -> list[np.ndarray]:
    """Return a grid over a region, or else over the specimen less its bright edges."""
    region = experiment.specimen.box
    if corners is None:
        region += [[1], [-1]] * np.minimum(2 * experiment.wavelength, np.ptp(region, axis=0) / 5)
    else:
        region = experiment.specimen.clipped(corners)
    dimension, longest = region.shape[1], np.ptp(region, axis=0).max()
    pixels = np.clip(
        longest / experiment.wavelength * _PIXELS_PER_WAVELENGTH[dimension],
        *_PIXELS_ACROSS[dimension],
    )
    return grid_axes(region, longest / pixels)
