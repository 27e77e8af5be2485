"""What plain TFM shows of a capture, for a report that has no better to give."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from dolfinx_fwi.imaging.image import Image, image_axes
from dolfinx_fwi.imaging.tfm import total_focus
from dolfinx_fwi.inspection.result import Inspection, Spot
from dolfinx_fwi.inspection.section import Section

# A peak is listed within 20 dB of the strongest, and 15 dB over the median.
_RANGE, _CONTRAST = 0.1, 5.6


def plain_tfm(section: Section) -> Image:
    """Return the image under and beside the array, down to beyond the wall. Collective."""
    measurement = section.measurement
    if not section.is_calibrated:
        # The gains and the gates of a calibration that has failed would only spoil it.
        measurement = section.recording.measurement(None)
    experiment, case = measurement.experiment, measurement.experiment.case
    box, thickness = case.specimen.box, case.specimen.thickness
    box[0, 1] -= thickness / 5
    case = case.updated(specimen={"size": np.ptp(box, axis=0).tolist(), "origin": box[0].tolist()})
    centers, reach = experiment.layout.centers, thickness * (2.5 if experiment.is_oblique else 0.5)
    corners = np.array([centers.min(axis=0) - reach, centers.max(axis=0) + reach])
    corners[:, 1] = box[0, 1], box[1, 1] - min(2 * experiment.wavelength, thickness / 4)
    return total_focus(
        case, measurement, image_axes(replace(experiment, case=case), corners), section.comm
    )


def inspect_by_tfm(section: Section) -> Inspection:
    """Return the outcome of a failed calibration, with the peaks of plain TFM. Collective."""
    measurement, image = section.measurement, plain_tfm(section)
    reasons, spots = measurement.failures, _peaks_of(section, image)
    return Inspection(
        "inconclusive", reasons, None, [], spots, section.case, (), measurement, _tfm=image
    )


def _peaks_of(section: Section, image: Image) -> list[Spot]:
    """Return an image's peaks, strongest first. The wall is among them."""
    values, wavelength = image.values, section.experiment.wavelength
    size = [2 * round(wavelength / (axis[1] - axis[0])) + 1 for axis in image.axes]
    median = np.median(values) + 1e-30
    peaks = (values == ndimage.maximum_filter(values, size)) & (
        values > max(_RANGE, _CONTRAST * median)
    )
    spots = []
    for pixel in sorted(np.argwhere(peaks), key=lambda pixel: -values[*pixel]):
        place = [axis[n] for axis, n in zip(image.axes, pixel, strict=True)]
        offset, depth, *across = section.experiment.from_array(np.array(place)).tolist()
        level = round(float(20 * np.log10(values[*pixel] / median)), 1)
        spots.append(Spot(offset, depth, level, ("TFM",), *across))
    return spots
