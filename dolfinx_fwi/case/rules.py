"""A user's own limits for flaws, by which a part is accepted or rejected."""

from typing import Annotated

from pydantic import Field, field_validator

from dolfinx_fwi.case.file import load_table
from dolfinx_fwi.case.quantities import Coordinate, Length, Whole
from dolfinx_fwi.case.table import Table
from dolfinx_fwi.runtime.files import PathLike

FORMAT = 1
# A length in mm that lacks its unit is taken for metres, and would accept anything.
_Size = Annotated[Coordinate, Field(ge=0, le=0.25)]


class Limit(Table):
    """Flaws up to this length may be this high. Without a length, it holds for any."""

    length: Annotated[Length, Field(le=3)] | None = None
    height: _Size


class Rules(Table):
    """A flaw is acceptable if some limit of its kind allows it.

    Args:
        surface: The limits for flaws that break a face.
        embedded: Those for the others.
        least_wall: The thinnest wall that is acceptable. Wall loss is judged by this alone.
        join_flaws: Flaws that are closer count as one.
        join_face: A flaw that is closer to a face counts as breaking it.
    """

    format: Whole = FORMAT
    surface: tuple[Limit, ...] = ()
    embedded: tuple[Limit, ...] = ()
    least_wall: _Size | None = None
    join_flaws: _Size = 0.0
    join_face: _Size = 0.0

    @field_validator("format")
    @classmethod
    def _check_format(cls, version: int) -> int:
        if version != FORMAT:
            raise ValueError(f"this release reads format {FORMAT}. Upgrade dolfinx_fwi")
        return version


def load_rules(path: PathLike) -> Rules:
    """Read a file of rules, which is TOML as a case is."""
    return load_table(Rules, path)
