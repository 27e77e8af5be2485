"""The steps of an inspection, one by one."""

from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.data.calibration import Calibrator, calibrate
from dolfinx_fwi.data.calibration.result import Calibration
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.imaging.remainder import Remainder
from dolfinx_fwi.imaging.residual import box_within
from dolfinx_fwi.inspection import intervals
from dolfinx_fwi.inspection.families import HOLE, Candidate, extent
from dolfinx_fwi.inspection.misfit import ShapeMisfit
from dolfinx_fwi.inspection.result import Flaw, Spot
from dolfinx_fwi.inspection.screening import Peak, Screening, screen
from dolfinx_fwi.inspection.shear import shear_speed_from_a_flaw
from dolfinx_fwi.inspection.sizing import LOW_BAND, Search, Sizing
from dolfinx_fwi.inversion.result import Result
from dolfinx_fwi.inversion.run import run_inversion
from dolfinx_fwi.planning.measurement import prepare_measurement
from dolfinx_fwi.planning.own_mesh import own_mesh
from dolfinx_fwi.planning.plate_case import is_plain_plate, plate_case, read_thickness
from dolfinx_fwi.runtime.log import log, quiet
from dolfinx_fwi.runtime.parallel import shared_map
from dolfinx_fwi.simulation.fit import DataFit

# In wavelengths: half the side of γ's box, and the hole that must show where a plate is inspected.
_GAMMA_REACH, REFERENCE_HOLE = 1.8, 0.2
_GAMMA_ITERATIONS = 5
# One view holds about this share of what a shape's echoes tell.
_SHARE_OF_A_VIEW = 0.25


class Inspector:
    """Calibrates a capture; its methods are the further steps of `inspect`. All are collective.

    Args:
        capture: From an array in contact.
        thickness: Of the plate. Without it, it is taken from the wall echo and the stated speed.
        case: Overrides the choices that would be made, or describes a part that is no plate.
        comm: The ranks that share the work.
    """

    def __init__(
        self,
        capture: Capture,
        thickness: float | str | None = None,
        *,
        case: Case | None = None,
        comm: MPI.Intracomm = MPI.COMM_WORLD,
        _calibrator: Calibrator = calibrate,
    ) -> None:
        metres = None if thickness is None else read_thickness(thickness, "thickness")
        asked = plate_case((case or Case()).updated(truth=()), capture, metres, comm)
        self._capture, self._comm, self._asked = capture, comm, asked
        meshed = own_mesh(asked, None, comm)[0]
        self._measurement = prepare_measurement(meshed, capture, comm, calibrator=_calibrator)
        if _calibrator is calibrate and (better := self._with_a_flaws_shear_speed()):
            with quiet():
                self._measurement = prepare_measurement(
                    meshed, capture, comm, calibrator=lambda *_: better
                )
        self._experiment = self._measurement.experiment

    def _with_a_flaws_shear_speed(self) -> Calibration | None:
        measurement, found = self._measurement, self.calibration
        if (
            not (found and found.shear_speed and is_plain_plate(measurement.experiment))
            or "shear_speed" in (*found.spread, *self._asked.data.hold)
            or measurement.failures
        ):
            return None
        if not (fitted := shear_speed_from_a_flaw(Remainder.of(measurement), self._comm)):
            return None
        log.warning("the shear speed is taken from a flaw's echoes instead: %.0f m/s", fitted[0])
        return replace(
            found, shear_speed=fitted[0], spread=found.spread | {"shear_speed": fitted[1]}
        )

    @property
    def case(self) -> Case:
        """With the speeds, the band and the elements' response that were found."""
        settings = self._measurement.settings()
        settings["data"]["window"] = self._asked.data.window
        return self._experiment.case.updated(**settings)

    @property
    def calibration(self) -> Calibration | None:
        """The back-wall calibration, or None if none was run."""
        return self._measurement.calibration

    @cached_property
    def _remainder(self) -> Remainder:
        return Remainder.of(self._measurement)

    @cached_property
    def _screening(self) -> Screening:
        return screen(self._remainder, self._comm)

    def screen(self) -> list[Spot]:
        """The indications in all views, strongest first. Several may be one flaw's."""
        return [self._spot(peak) for peak in self._screening.peaks]

    def invert(self, offset: float, depth: float) -> Result:
        """γ in a box about a place, in the lower part of the band."""
        remainder, specimen, place = (
            self._remainder,
            self._experiment.specimen,
            self._place(offset, depth),
        )
        reach, speed = _GAMMA_REACH * remainder.wavelength, self._experiment.physics.speed
        depths = np.clip([depth - reach, depth + reach], min(reach, depth / 2), specimen.thickness)
        region = np.column_stack(
            [place.real + np.array([-reach, reach]), specimen.box[1, 1] - depths]
        )
        farthest = np.abs(self._experiment.layout.centers[:, 0] - place).max() + reach
        start = max(2 * depths[0] / speed + remainder.pulse.span(0.05)[0], remainder.times[0])
        end = 2 * farthest / speed + remainder.pulse.span(0.1)[1]
        wall = 2 * specimen.thickness / speed + remainder.pulse.span(0.02)[0]
        end = (
            end
            if depths[1] == specimen.thickness
            else min(end, max(wall, start + 4 / remainder.centre))
        )
        top = LOW_BAND * remainder.centre
        return self._inverted(
            data={"band": (min(remainder.band[0], top / 2), top), "window": (start, end)},
            inversion={"region": region, "iterations": _GAMMA_ITERATIONS},
            mesh={"cell_size": min(remainder.wavelength / 4, specimen.thickness / 8), "degree": 2},
        )

    def fit(self, offset: float, depth: float) -> list[Flaw]:
        """The simplest shape about a place that the data support, as one flaw or as two holes."""
        search, place = Search(self._remainder, self._comm), self._place(offset, depth)
        shapes = search.run(place, [peak.place for peak in self._screening.peaks])
        return self._flaws(Sizing.of(shapes, search.whole(place))) if shapes else []

    def _inverted(self, **changes: dict[str, object]) -> Result:
        found, case = self.calibration, self.case.updated(**changes)
        with quiet() if changes else nullcontext():
            fit = DataFit(
                case,
                self._capture,
                None,
                None,
                self._comm,
                (lambda *_: found) if found else calibrate,
            )
            return run_inversion(fit)

    def _from_array(self, places: np.ndarray) -> np.ndarray:
        """From x + i depth to (n, 2) of offset and depth."""
        points = np.column_stack([places.real, self._experiment.specimen.box[1, 1] - places.imag])
        return self._experiment.from_array(points)

    def _place(self, offset: float, depth: float) -> complex:
        (origin, _), (further, _) = self._from_array(np.array([0j, 1 + 0j]))
        return complex((offset - origin) / (further - origin), depth)

    def _spot(self, peak: Peak) -> Spot:
        ((offset, depth),) = self._from_array(np.array([peak.place])).tolist()
        return Spot(offset, depth, round(20 * np.log10(peak.over_noise), 1), peak.views)

    def _flaws(self, sizing: Sizing) -> list[Flaw]:
        best, widths = sizing.best, intervals.half_widths(sizing, self.calibration)
        rest = max(best.misfit - sizing.misfit.noise(best), 0)
        rival: dict[str, str | float] | None = None
        for other in intervals.rivals(sizing)[:1]:
            rival = {"shape": other.name, "height": other.height}
        flaws = []
        for line, halves in zip(best.outlines(), widths.tolist(), strict=True):
            flaw = outlined(best.family.kind, best.name, self._from_array(line), halves)
            flaws.append(
                replace(
                    flaw,
                    views=tuple(self._screening.views_of(line, 0.4 * self._remainder.wavelength)),
                    explained=sizing.gain / (sizing.gain + rest),
                    rival=rival,
                )
            )
        return flaws

    def _inspected(self) -> dict[str, list[float]] | None:
        """Where the echoes of a small hole would have reached the threshold."""
        remainder, screening = self._remainder, self._screening
        thickness, radius = (
            self._experiment.plate.thickness,
            REFERENCE_HOLE * remainder.wavelength / 2,
        )
        along = np.linspace(screening.along[0], screening.along[-1], 13)
        depths = np.linspace(screening.depths[0], screening.depths[-1] - 3 * radius, 10)
        box = np.array([[along[0], depths[0]], [along[-1], depths[-1]]])
        box += radius * np.array([[-2, 0], [2, 3]])
        misfit = ShapeMisfit(remainder, box, LOW_BAND * remainder.centre)
        holes = [
            Candidate(HOLE.name, np.array([x, depth, radius]), thickness)
            for x in along
            for depth in depths
        ]
        energies = shared_map(
            self._comm, lambda hole: np.sum(misfit.modelled(hole, wall=False) ** 2), holes
        )
        good = (
            _SHARE_OF_A_VIEW * np.reshape(energies, (len(along), -1)) > 2 * screening.threshold**2
        )
        if (inner := box_within(good)) is None:
            return None
        depths[-1] = screening.depths[-1]
        corners = self._from_array(
            (along[inner[0]] + 1j * depths[inner[1]][:, None]).ravel()[[0, -1]]
        )
        return dict(zip(("offset", "depth"), np.sort(corners, axis=0).T.tolist(), strict=True))


def outlined(kind: str, shape: str, points: np.ndarray, half_widths: list[float]) -> Flaw:
    """The flaw whose outline is `points`, (n, 2) of offset and depth."""
    offset, top, height, width = map(float, extent(points @ [1, 1j]))
    outline, uncertainty = (
        tuple(map(tuple, points.tolist())),
        dict(zip(intervals.MEASURES, half_widths, strict=True)),
    )
    return Flaw(kind, offset, top, height, width, outline, uncertainty, shape)
