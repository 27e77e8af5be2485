"""The whole case, and the checks that span its tables."""

from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import PrivateAttr, field_validator, model_validator

from dolfinx_fwi.case.media import Coupling
from dolfinx_fwi.case.quantities import Whole
from dolfinx_fwi.case.sections import (
    Array,
    Data,
    Inversion,
    Mesh,
    Pulse,
    Reference,
    Solver,
    Specimen,
    Time,
)
from dolfinx_fwi.case.shapes import AnyShape, Shape
from dolfinx_fwi.case.table import Table
from dolfinx_fwi.runtime.errors import InputError

FORMAT = 1
UNITS_HINT = 'Bare numbers are SI: write a unit, as in "5 mm", "60 us" or "5 MHz".'


class Case(Table):
    """Everything about an inspection but its traces.

    The arguments are the tables of a case file, as dictionaries with the same keys.
    """

    format: Whole = FORMAT
    specimen: Specimen = Specimen()
    array: Array = Array()
    coupling: Coupling = Coupling()
    pulse: Pulse = Pulse()
    time: Time = Time()
    mesh: Mesh = Mesh()
    reference: Reference = Reference()
    data: Data = Data()
    inversion: Inversion = Inversion()
    solver: Solver = Solver()
    truth: tuple[AnyShape, ...] = ()

    _file: Path | None = PrivateAttr(default=None)

    def updated(self, **changes: Any) -> "Case":
        """Return a copy in which the given keys differ: `case.updated(mesh={"degree": 2})`."""
        tables = dict(self)
        for name, change in changes.items():
            if isinstance(change, dict) and isinstance(table := tables.get(name), Table):
                # Keys that were left out stay so: `inversion.iterations` means more when given.
                change = {key: getattr(table, key) for key in table.model_fields_set} | change
            tables[name] = change
        try:
            case = Case(**tables)
        except InputError as error:
            raise self._error(str(error)) from None
        case._file = self._file
        return case

    def _error(self, message: str) -> InputError:
        return InputError(f"{self._file}: {message}" if self._file else message)

    @field_validator("format")
    @classmethod
    def _check_format(cls, version: int) -> int:
        if version != FORMAT:
            raise ValueError(f"this release reads format {FORMAT}. Upgrade dolfinx_fwi")
        return version

    @model_validator(mode="after")
    def _check(self) -> Self:
        if both := set(self.specimen.fixed) & set(self.specimen.absorbing):
            raise ValueError(f"specimen: {both.pop()!r} is both fixed and absorbing. Choose one")
        if self.array.polarisation == "horizontal" and (
            self.specimen.stated[2] or self.specimen.stiffness
        ):
            raise ValueError(
                "array.polarisation: horizontal shear waves are scalar. Give their speed as "
                "specimen.wave_speed, and no shear_speed, stiffness or material"
            )
        if self.specimen.size is not None:
            self._check_dimensions(len(self.specimen.size))
            self._check_extents()
        return self

    def _shapes(self) -> dict[str, Shape]:
        lists = {"specimen.known": self.specimen.known, "truth": self.truth}
        return {f"{key}[{n}]": s for key in lists for n, s in enumerate(lists[key], 1)}

    def _check_dimensions(self, dimension: int) -> None:
        stiffness = self.specimen.stiffness
        if stiffness and (dimension == 1 or len(stiffness) < 3 * (dimension - 1)):
            raise ValueError(
                f"specimen.stiffness: this matrix does not describe a {dimension}D part"
            )
        points = {
            "specimen.origin": [self.specimen.origin] if self.specimen.origin else [],
            "array.positions": self.array.positions or [],
            "inversion.region": self.inversion.region or [],
        }
        if self.array.center and len(self.array.center) > 1:
            points["array.center"] = [self.array.center]
        for key, given in points.items():
            if any(len(point) != dimension for point in given):
                raise ValueError(
                    f"{key}: the specimen is {dimension}D. Give {dimension} coordinates a point"
                )
        if self.coupling.is_given and dimension != 2:
            raise ValueError(
                "coupling: a wedge or a water path needs a 2D specimen. Give two sizes"
            )
        regions = enumerate(self.specimen.regions, 1)
        within = {f"specimen.regions[{n}]": each.within for n, each in regions if each.within}
        for key, shape in (self._shapes() | within).items():
            if dimension not in shape.dimensions():
                raise ValueError(f"{key}: this shape does not exist in {dimension}D. Use another")
        for key in ("elements", "pitch", "width"):
            if dimension < 3 and len(getattr(self.array, key) or ()) > 1:
                raise ValueError(f"array.{key}: two entries need a 3D specimen. Give one")

    def _check_extents(self) -> None:
        box = self.specimen.box
        size = box[1] - box[0]
        specimen = f"the specimen ({' × '.join(f'{side:g}' for side in size)} m)"
        for key in ("mesh", "reference", "inversion"):
            cell_size = getattr(self, key).cell_size
            if cell_size and cell_size > size.min():
                raise ValueError(
                    f"{key}.cell_size: {cell_size:g} m is larger than {specimen}. {UNITS_HINT}"
                )
        if self.inversion.region:
            low, high = np.sort(self.inversion.region, axis=0)
            if np.any(np.minimum(high, box[1]) <= np.maximum(low, box[0])):
                raise ValueError(f"inversion.region has no part in {specimen}. {UNITS_HINT}")
        lattice = box[0] + size * np.array(list(np.ndindex(*[9] * len(size)))) / 8
        for key, shape in self._shapes().items():
            if shape.width() < 1e-9 * size.max():
                raise ValueError(
                    f"{key} has no area, or its sides cross. A crack is the shape 'crack'"
                )
            distance = shape.distance(lattice)
            if distance.min() > np.linalg.norm(size) / 8:
                raise ValueError(f"{key} lies outside {specimen}. {UNITS_HINT}")
            if distance.max() < -np.linalg.norm(size) / 16:
                raise ValueError(f"{key} covers all of {specimen}. {UNITS_HINT}")


def key_error(case: Case, key: str, message: str) -> InputError:
    """Return an error that names the case's file, if it has one, and the key."""
    return case._error(f"{key}: {message}")
