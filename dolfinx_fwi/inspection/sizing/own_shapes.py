"""A user's own shapes: a family that the search tries too, and the echoes of any outline."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing import families
from dolfinx_fwi.inspection.sizing.families import FAMILIES, Candidate, Family
from dolfinx_fwi.inspection.sizing.refit import as_recorded
from dolfinx_fwi.inspection.sizing.search import Search
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.scattering.sides import Side, chain

# In wavelengths: an end that is this close to a face breaks it.
_ON_A_FACE = 0.02


def _line(points: ArrayLike, what: str) -> np.ndarray:
    """Return pairs of numbers, as complex ones."""
    pairs = np.asarray(points, dtype=float)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or len(pairs) < 2 or not np.isfinite(pairs).all():
        raise InputError(f"{what} must be two or more points (offset, depth), in metres.")
    return np.asarray(pairs @ [1, 1j])


def add_family(
    name: str, outline: Callable[..., ArrayLike], starts: Sequence[Sequence[float]]
) -> None:
    """Have every later search in a section try a family of shapes. Call it on every rank.

    A family of the same name is replaced. Its shapes lie clear of the faces.

    Args:
        name: The `shape` of a flaw that is reported with it.
        outline: Takes a shape's sizes, and returns its corners (along, down) about any origin.
            It is a void if the last corner is the first, and otherwise a crack.
        starts: Sizes from which to start. All are lengths, in metres.
    """
    if name in FAMILIES and not FAMILIES[name].starts:
        raise InputError(f"add_family: {name!r} is built in. Choose another name.")
    if not len(starts):
        raise InputError(f"add_family: {name!r} has no starts. Give a list of sizes, or several.")
    first, *_, last = _line(outline(*starts[0]), f"add_family: the outline of {name!r}")

    def bodies(numbers: np.ndarray, _: float) -> list[list[Side]]:
        corners = np.asarray(outline(*numbers[2:]), dtype=float) @ [1, 1j]
        return [chain((corners + complex(*numbers[:2])).tolist())]

    sizes = tuple(tuple(map(float, each)) for each in starts)
    FAMILIES[name] = Family("outline" if first == last else "crack", name, bodies, starts=sizes)


def echoes_of(section: Section, outline: ArrayLike) -> Capture:
    """Return what an outline of points (offset, depth) adds to a section's A-scans. Collective."""
    if section.experiment.specimen.dimension != 2:
        raise InputError("echoes: an outline needs a section, which a matrix array does not give.")
    line, residual = _line(outline, "echoes: the outline"), section.residual
    places = np.array([section.peak_at(each.real, each.imag, 0).place for each in line])
    middle = line.mean()
    search = Search(residual, section.peak_at(middle.real, middle.imag, 0), section.comm)
    reach, family = _ON_A_FACE * residual.wavelength, families.ROUGH
    numbers = places.view(float)
    for ordered in (places, places[::-1].copy()):
        mouth = ordered[0]
        if abs(section.experiment.wall_depth(mouth.real) - mouth.imag) < reach:
            family, numbers = families.WALL_ROUGH, np.delete(ordered.view(float), 1)
        elif abs(mouth.imag) < reach:
            family, numbers = families.TOP_CRACK, np.delete(ordered.view(float), 1)
    shape = Candidate(family.name, numbers, search.thickness)
    inside = shape.pieces[0].imag[bool(family.breaks) :]
    if inside.min() <= 0 or inside.max() >= search.thickness or not np.diff(places).all():
        raise InputError(
            "echoes: the outline must lie in the part, though one end may be on a face, and no "
            "point may follow itself. Its points are (offset, depth) in metres."
        )
    misfit = search.whole_misfit([shape])
    signals = misfit.signals(misfit.spectra(shape), np.ones(misfit.gains.labels.count), residual)
    capture, cleaned = section.recording.capture, section.recording.data.capture
    rows = dict(
        zip(zip(cleaned.tx, cleaned.rx, strict=True), as_recorded(section, signals), strict=True)
    )
    silent = np.zeros(len(capture.times), np.float32)
    traces = np.array([rows.get(pair, silent) for pair in zip(capture.tx, capture.rx, strict=True)])
    return replace(capture, traces=traces * (1 if capture.gain is None else capture.gain))
