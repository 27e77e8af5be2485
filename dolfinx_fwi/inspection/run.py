"""`inspect`: from a capture to each flaw's through-wall height, and a verdict."""

from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.data.calibration import calibrate
from dolfinx_fwi.data.calibration.result import Calibration
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.imaging.defects import find_defects
from dolfinx_fwi.imaging.remainder import Remainder
from dolfinx_fwi.inspection.families import Candidate, extent
from dolfinx_fwi.inspection.inspector import REFERENCE_HOLE, Inspector
from dolfinx_fwi.inspection.intervals import MEASURES
from dolfinx_fwi.inspection.journal import Journal
from dolfinx_fwi.inspection.other_parts import inspect_by_inversion
from dolfinx_fwi.inspection.result import Flaw, Inspection, Spot
from dolfinx_fwi.inspection.screening import Peak, screen
from dolfinx_fwi.inspection.sizing import Search, Sizing
from dolfinx_fwi.inversion.checkpoint import fingerprint, kept_settings
from dolfinx_fwi.planning.plate_case import is_plain_plate, read_thickness
from dolfinx_fwi.runtime.files import PathLike, hold_folder
from dolfinx_fwi.runtime.log import collected_warnings, log
from dolfinx_fwi.simulation.field import Field

_MOST_SEARCHES, _MOST_REJECTED = 8, 2
# A shape must take this much off the misfit, this share of its own echoes' energy, and this share
# of what the first flaw took.
_LEAST_GAIN, _CONSISTENT, _BESIDE_THE_FIRST = 80.0, 0.6, 0.015
# A peak is the ghost of a flaw that has been fitted if that removed over half of it, or if it is
# this far below the strongest peak.
_LEFT_OF_A_GHOST, _SIDE_LOBES = 0.5, 0.06
# The error of a fitted flaw's echoes, and the strength of those that meet it a second time.
_FIT_ERROR, _SECOND_MEETING = 0.2, 0.25
# A peak that no shape confirms is noise unless it is this many times the threshold.
_CERTAIN = 1.5
# A direct echo of this share of the strongest, within so many wavelengths, may be a further tip.
_A_TIP, _NEXT_TO_A_FLAW = 0.2, 1.5
_BRIGHTER_THAN_A_GHOST = 0.3


def inspect(
    capture: Capture,
    thickness: float | str | None = None,
    *,
    case: Case | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Inspection:
    """Calibrate, screen, invert, fit shapes and judge. Collective.

    Args:
        capture: From an array in contact.
        thickness: Of the plate. Without it, it is taken from the wall echo and the stated speed.
        case: Overrides the choices that would be made, or describes a part that is no plate.
        checkpoint: A folder in which each finished step is kept.
        resume: Whether to go on from what that folder holds.
        overwrite: Whether to replace it instead.
        comm: The ranks that share the work.
    """
    case, folder = case or Case(), None if checkpoint is None else Path(checkpoint)
    with ExitStack() as stack:
        warnings = stack.enter_context(collected_warnings(capture.warnings))
        if folder is not None:
            stack.enter_context(hold_folder(folder, comm))
        asked = None if thickness is None else read_thickness(thickness, "thickness")
        journal = Journal(
            folder, fingerprint(case, capture) | {"the thickness": asked}, resume, overwrite, comm
        )
        made: list[Inspector] = []

        def set_up() -> dict[str, object]:
            made.append(inspector := Inspector(capture, asked, case=case, comm=comm))
            found = inspector.calibration
            return {
                "settings": kept_settings(inspector.case),
                "calibration": found and found.to_json(),
                "warnings": warnings,
            }

        stored = journal.step("calibration", set_up)
        if not made:
            warnings[:] = stored["warnings"]
            found = stored["calibration"] and Calibration.from_json(stored["calibration"])
            calibrator = (lambda *_: found) if found else calibrate
            made.append(
                Inspector(
                    capture,
                    case=case.updated(**stored["settings"]),
                    comm=comm,
                    _calibrator=calibrator,
                )
            )
        result = (
            _Run(made[0], journal).finish()
            if is_plain_plate(made[0]._experiment)
            else inspect_by_inversion(made[0])
        )
        return replace(result, warnings=tuple(dict.fromkeys(warnings)))


@dataclass
class _Run:
    """Fits the strongest indication, takes its echoes away, and screens what is left."""

    inspector: Inspector
    journal: Journal
    flaws: list[Flaw] = field(default_factory=list)
    gains: list[float] = field(default_factory=list)
    rejected: list[Peak] = field(default_factory=list)
    models: list[Field] = field(default_factory=list)

    def finish(self) -> Inspection:
        inspector = self.inspector
        measurement = inspector._measurement
        if measurement.failures:
            return Inspection(
                "inconclusive", measurement.failures, None, [], [], inspector.case, (), measurement
            )
        remainder, peaks = inspector._remainder, inspector._screening.peaks
        log.info(
            "Screened %d views: %d peak(s) above the noise",
            len(inspector._screening.images),
            len(peaks),
        )
        for number in range(_MOST_SEARCHES):
            if not peaks or len(self.rejected) >= _MOST_REJECTED:
                break
            if sizing := self._sized(number, remainder, peaks):
                self.flaws += inspector._flaws(sizing)
                self.gains.append(sizing.gain)
                remainder = _without(remainder, sizing)
                peaks = self._independent(remainder)
            else:
                self.rejected.append(peaks.pop(0))
        return self._judged([*self.rejected, *peaks])

    def _sized(self, number: int, remainder: Remainder, peaks: list[Peak]) -> Sizing | None:
        search, thickness = (
            Search(remainder, self.inspector._comm),
            remainder.experiment.plate.thickness,
        )
        least = max(_LEAST_GAIN, _BESIDE_THE_FIRST * max(self.gains, default=0))

        def work() -> dict[str, list]:
            place = peaks[0].place
            # A flaw's ghost can outshine it, but only at the flaw itself does a shape fit.
            others = [p.place for p in peaks[1:4] if p.over_noise > 0.6 * peaks[0].over_noise]
            others = [each for each in others if abs(each - place) > 2 * remainder.wavelength]
            if (
                others
                or self.flaws
                or peaks[0].over_noise < _CERTAIN * self.inspector._screening.threshold
            ):
                gains = {each: search.first_guess(each)[1] for each in (*others, place)}
                place = max(gains, key=gains.__getitem__)
                if gains[place] < least / 8:
                    return {"place": [place.real, place.imag], "shapes": []}
            log.info("Sizing the indication at %s", self._words(place))
            shapes = search.run(
                place, [*self._ends_of_gamma(place), *(peak.place for peak in peaks)]
            )
            return {
                "place": [place.real, place.imag],
                "shapes": [[s.name, s.numbers.tolist(), s.misfit] for s in shapes],
            }

        stored = self.journal.step(f"search {number + 1}", work)
        shapes = [
            Candidate(name, np.array(numbers), thickness, misfit)
            for name, numbers, misfit in stored["shapes"]
        ]
        if not shapes:
            return None
        sizing = Sizing.of(shapes, search.whole(complex(*stored["place"])))
        modelled = sizing.misfit.modelled(sizing.best)
        own = sizing.misfit.amplitude(modelled) ** 2 * np.sum(modelled**2)
        return sizing if sizing.gain > max(least, _CONSISTENT * own) else None

    def _words(self, place: complex) -> str:
        experiment = self.inspector._experiment
        return experiment.describe([place.real, experiment.specimen.box[1, 1] - place.imag])

    def _ends_of_gamma(self, place: complex) -> list[complex]:
        """γ draws a flaw's lit face, whose ends are likely tips."""
        (offset, depth), surface = (
            self.inspector._from_array(np.array([place]))[0],
            self.inspector.case.specimen.box[1, 1],
        )
        self.models.append(model := self.inspector.invert(offset, depth).model)
        ends = []
        for void in find_defects(model, (1 + model["gamma"].min()) / 2)[:1]:
            half = void.length / 2 * np.exp(-1j * np.radians(void.angle))
            ends += [
                complex(void.centroid[0], surface - void.centroid[1]) + side * half
                for side in (-1, 1)
            ]
        return ends

    def _independent(self, remainder: Remainder) -> list[Peak]:
        """The peaks that the fitted flaws do not account for."""
        before, wavelength = self.inspector._screening, remainder.wavelength
        pixels, strongest = (
            before.along[:, None] + 1j * before.depths,
            before.peaks[0].over_noise,
        )
        fitted = np.array(
            [self.inspector._place(*point) for flaw in self.flaws for point in flaw.outline]
        )

        def is_new(peak: Peak) -> bool:
            earlier = before.images[peak.views[0]][
                np.abs(pixels - peak.place) < wavelength / 2
            ].max()
            tried = [*fitted, *(each.place for each in self.rejected)]
            apart = np.abs(np.subtract(tried, peak.place)).min() > wavelength / 2
            # Waves that have met a flaw twice show faintly in the views with a skip.
            direct = any(len(view) == len("L-L") for view in peak.views)
            lowest = (_SIDE_LOBES if direct else _BRIGHTER_THAN_A_GHOST) * strongest
            return bool(apart and peak.over_noise > max(lowest, _LEFT_OF_A_GHOST * earlier))

        return list(filter(is_new, screen(remainder, self.inspector._comm).peaks))

    def _judged(self, left: list[Peak]) -> Inspection:
        inspector, screening = self.inspector, self.inspector._screening
        left = [peak for peak in left if peak.over_noise > _CERTAIN * screening.threshold]
        near = _NEXT_TO_A_FLAW * inspector._remainder.wavelength
        tips = [
            inspector._spot(p)
            for p in left
            if p.views[0] == "L-L" and p.over_noise > _A_TIP * screening.peaks[0].over_noise
        ]
        self.flaws = [_covering(flaw, tips, near) for flaw in self.flaws]
        inspected, reasons = inspector._inspected(), list(inspector._measurement.doubts)
        if left:
            reasons.insert(
                0,
                f"{len(left)} indication(s) fit no shape; the strongest is at "
                f"{self._words(left[0].place)}, in {left[0].views[0]}.",
            )
        if inspected is None:
            reasons.append("Nowhere would a small hole stand above the noise.")
        verdict = "flaws" if self.flaws else "inconclusive" if reasons else "clear"
        if self.flaws:
            tallest = max(self.flaws, key=lambda flaw: flaw.height)
            reasons.insert(
                0,
                f"{len(self.flaws)} flaw(s); the tallest is {1e3 * tallest.height:.2f} "
                f"± {1e3 * tallest.uncertainty['height']:.2f} mm high.",
            )
        elif not reasons:
            size = 1e3 * REFERENCE_HOLE * inspector._remainder.wavelength
            reasons.append(
                f"No view has an indication, where a hole of {size:.2g} mm would give one."
            )
        spots, measurement = [inspector._spot(peak) for peak in left], inspector._measurement
        return Inspection(
            verdict,
            tuple(reasons),
            inspected,
            self.flaws,
            spots,
            inspector.case,
            (),
            measurement,
            screening,
            self.models,
        )


def _covering(flaw: Flaw, spots: list[Spot], reach: float) -> Flaw:
    """With intervals wide enough for the flaw to go on to those spots that are within reach."""
    line, places = np.array(flaw.outline) @ [1, 1j], [complex(s.offset, s.depth) for s in spots]
    further = [place for place in places if np.abs(line - place).min() < reach]
    changes = np.abs(np.subtract(extent(np.append(line, further)), extent(line))).tolist()
    widths = {n: flaw.uncertainty[n] + c for n, c in zip(MEASURES, changes, strict=True)}
    return replace(flaw, uncertainty=widths)


def _without(remainder: Remainder, sizing: Sizing) -> Remainder:
    """Less a flaw's echoes. Those that return to it from a face are not modelled, only doubted."""
    plate, (_, top, height, _) = remainder.experiment.plate, sizing.best.measures()[0]
    paths = np.array([0, top, plate.thickness - top - height])
    times = remainder.times - 2 * paths[:, None] / plate.speed
    echoes, *delayed = np.hsplit(sizing.misfit.signals(sizing.best, times.ravel()), len(paths))
    doubt = [_FIT_ERROR * echoes, *(_SECOND_MEETING * each for each in delayed)]
    return replace(
        remainder, left=remainder.left - echoes * remainder.usable, doubt=(*remainder.doubt, *doubt)
    )
