"""A user's own limits for flaws, by which a part is accepted or rejected."""

from pathlib import Path
from typing import Annotated, Any, Protocol, Self

from pydantic import (
    AfterValidator,
    Field,
    ModelWrapValidatorHandler,
    PrivateAttr,
    field_validator,
    model_validator,
)

from dolfinx_fwi.case.file import MAX_BYTES, parsed_table, read_text
from dolfinx_fwi.case.media import Weld
from dolfinx_fwi.case.quantities import Coordinate, Length, Whole
from dolfinx_fwi.case.table import Table, canonical
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.files import PathLike
from dolfinx_fwi.runtime.log import printable

FORMAT = 1
_UNIT_CURE = 'A bare number is in metres. Write its unit, as in "2 mm" or "0.08 in"'


def _at_most(most: float) -> AfterValidator:
    """Return a length in mm that lacks its unit is taken for metres, and would accept anything."""

    def check(length: float) -> float:
        if abs(length) > most:
            raise ValueError(f"it was read as {length:g} m. {_UNIT_CURE}")
        return length

    return AfterValidator(check)


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] >= ends[1]:
        raise ValueError("its first end is not below its second. Give the lower one first")
    return ends


_Size = Annotated[Coordinate, Field(ge=0), _at_most(0.25)]
_Place = Annotated[Coordinate, _at_most(3)]
_Range = Annotated[tuple[_Place, _Place], AfterValidator(_rising)]


class Limit(Table):
    """Flaws up to this length may be this high. Without a length, it holds for any."""

    length: Annotated[Length, _at_most(3)] | None = None
    height: _Size
    _has_a_unit: bool = PrivateAttr(True)

    @model_validator(mode="wrap")
    @classmethod
    def _note_the_unit(cls, given: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        limit = handler(given)
        if isinstance(given, dict):
            height = next(value for key, value in given.items() if canonical(key) == "height")
            limit._has_a_unit = not str(height).strip()[-1:].isdigit()
        return limit


class StatedVolume(Table):
    """What must be inspected: a weld with some metal on each side, or a box.

    Args:
        beside_weld: How much on each side, through the wall.
        offset: The box's two ends; by default the array's.
        depth: Likewise; by default the whole wall.
    """

    beside_weld: _Size | None = None
    offset: _Range | None = None
    depth: _Range | None = None

    @model_validator(mode="after")
    def _check_one_kind(self) -> Self:
        if self.beside_weld is not None and (self.offset or self.depth):
            raise ValueError("beside_weld and a box cannot both hold. Give one of them")
        return self


class Rules(Table):
    """A flaw is acceptable if some limit of its kind allows it.

    Args:
        surface: The limits for flaws that break a face.
        embedded: Those for the others.
        least_wall: The thinnest wall that is acceptable. Wall loss is judged by this alone.
        join_flaws: Flaws that are closer count as one.
        join_face: A flaw that is closer to a face counts as breaking it.
        volume: What must be inspected; by default the weld, or the metal under the array.
    """

    format: Whole = FORMAT
    surface: tuple[Limit, ...] = ()
    embedded: tuple[Limit, ...] = ()
    least_wall: _Size | None = None
    join_flaws: _Size = 0.0
    join_face: _Size = 0.0
    volume: StatedVolume | None = None
    _source: str = PrivateAttr("the rules")
    _text: str = PrivateAttr("")

    @field_validator("format")
    @classmethod
    def _check_format(cls, version: int) -> int:
        if version != FORMAT:
            raise ValueError(f"this release reads format {FORMAT}. Upgrade dolfinx_fwi")
        return version

    def as_facts(self) -> dict[str, str]:
        """Return the entry of summary.json."""
        return {"name": printable(Path(self._source).name), "text": self._text}


class _Part(Protocol):
    @property
    def thickness(self) -> float: ...

    @property
    def weld(self) -> Weld | None: ...


def load_rules(path: PathLike) -> Rules:
    """Read a file of rules, which is TOML as a case is."""
    return parsed_rules(read_text(Path(path), MAX_BYTES), Path(path))


def parsed_rules(text: str, source: Path) -> Rules:
    """Return the rules in some text. They keep it for the record."""
    rules = parsed_table(Rules, text, source)
    rules._source, rules._text = str(source), text
    return rules


def require_fitting(rules: Rules | None, specimen: _Part) -> None:
    """Refuse rules that cannot be meant for a part."""
    if rules is None:
        return
    for kind in ("surface", "embedded"):
        for number, limit in enumerate(getattr(rules, kind), 1):
            if limit.height > specimen.thickness and not limit._has_a_unit:
                raise InputError(
                    f"{rules._source}: {kind}[{number}].height: {1e3 * limit.height:g} mm is more "
                    f"than the wall of {1e3 * specimen.thickness:.4g} mm. {_UNIT_CURE}."
                )
    if rules.volume and rules.volume.beside_weld is not None and not specimen.weld:
        raise InputError(
            f"{rules._source}: volume.beside_weld: the part has no weld. Give [specimen.weld] in "
            "the case, or the volume's offset and depth."
        )
