"""The sections of a scan across the array, which are read from their file as they are needed."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.formats import checksum_of, places_of, read_chosen
from dolfinx_fwi.data.formats.choice import Choice
from dolfinx_fwi.data.formats.scan import jitter_of
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import collected_warnings, counted, log, quiet

# In jitters: a probe that moves further along its array than this is scanning a raster.
_WANDER = 8
# A file whose first so many frames cannot be read is refused.
_MOST_BAD_FRAMES = 50


def _first_readable(path: Path, case: Case, sections: Iterable[tuple[int, ...]]) -> Capture:
    """Return the first of some sections that can be read. Those before it will be gaps."""
    errors = []
    for numbers in islice(sections, _MOST_BAD_FRAMES):
        try:
            return read_chosen(path, Choice(numbers, case.data.sequence), case.time.sample_step)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _jitter_of_a_scan(path: Path, case: Case) -> float | None:
    """Return the error in a placement that matters little, for frames across a linear array."""
    across = places_of(path, case.data.sequence)[:, 1]
    if not (span := np.nanmax(across) - np.nanmin(across)):
        return None
    with quiet():
        one = _first_readable(path, case, ((n + 1,) for n in range(len(across))))
    jitter = jitter_of(one.wave_speed, one.frequency)
    return jitter if one.is_linear and span >= jitter else None


def is_scan(path: Path, case: Case) -> bool:
    """Return whether a file's frames lie across a linear array."""
    return bool(_jitter_of_a_scan(path, case))


@dataclass(frozen=True)
class Frames:
    """A section is one frame, or in a raster the frames of one pass along the array.

    Attributes:
        numbers: Each section's frames, counted from 1. The sections are in order across.
        across: The encoder's position at each section.
        shifts: How far along the array each section's middle lies from the usual one.
        first: The capture of the first section that can be read.
    """

    path: Path
    sequence: int | None
    time_step: float | None
    numbers: list[tuple[int, ...]]
    across: np.ndarray
    shifts: np.ndarray
    first: Capture

    @classmethod
    def of(cls, path: Path, case: Case) -> "Frames | None":
        """Return a file's sections, or None if its frames make one section or one block."""
        if not (jitter := _jitter_of_a_scan(path, case)):
            return None
        sequence, time_step = case.data.sequence, case.time.sample_step
        along, across = places_of(path, sequence).T
        order = np.argsort(across, kind="stable")[: np.isfinite(across).sum()]
        is_raster = np.ptp(along[order]) > _WANDER * jitter
        steps = np.diff(across[order])
        groups = np.split(order, 1 + np.flatnonzero(steps > (jitter if is_raster else 1e-9)))
        numbers = [tuple((np.sort(group) + 1).tolist()) for group in groups]
        middles = np.array([(along[each].min() + along[each].max()) / 2 for each in groups])
        places = np.array([across[group].mean() for group in groups]).round(9)
        first = _first_readable(path, case, numbers)
        with collected_warnings(first.warnings) as warnings:
            if lost := len(across) - len(order):
                log.warning("%s with no PROBE_POSITION left out", counted(lost, "frame"))
        first = replace(first, checksum=checksum_of(path), warnings=tuple(warnings))
        return cls(path, sequence, time_step, numbers, places, middles - np.median(middles), first)

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def firsts(self) -> list[int]:
        """The number of each section's first frame."""
        return [numbers[0] for numbers in self.numbers]

    @property
    def step(self) -> float:
        """The usual distance between two sections."""
        return float(np.median(np.diff(self.across)))

    def read(self, section: int) -> Capture:
        """Read one section. The file's warnings are those of the `first`."""
        with quiet():
            return read_chosen(
                self.path, Choice(self.numbers[section], self.sequence), self.time_step
            )

    def describe(self, section: int) -> str:
        """Return a section's place in an inspector's words."""
        return (
            f"frame {self.numbers[section][0]}, {1e3 * self.across[section]:.1f} mm along the scan"
        )
