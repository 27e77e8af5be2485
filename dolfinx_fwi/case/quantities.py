"""Numbers with units: a bare number is SI (degrees for angles), a string carries its unit."""

import math
import re
import unicodedata
from functools import cache, partial
from numbers import Real
from typing import TYPE_CHECKING, Annotated, cast

from pydantic import BeforeValidator, Field

if TYPE_CHECKING:
    import pint

_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)")
# Units only: pint would also work out arithmetic such as 9**9**9.
_FACTOR = r"(?:[^\W\d_]+|°)(?:\^-?\d)?"
_UNIT = re.compile(rf"{_FACTOR}(?:\s*[*/]\s*{_FACTOR}){{0,3}}")
_CASE_BLIND_UNITS = {"hz": "Hz", "khz": "kHz", "mhz": "MHz", "gb": "GB", "mb": "MB"}


@cache
def _registry() -> "pint.UnitRegistry[float]":
    import pint

    return pint.UnitRegistry()


def to_si(value: object, unit: str, kind: str) -> float:
    """Convert a number or a string such as "5 mm" to `unit`."""
    if isinstance(value, str):
        number = _parse(value, unit, kind)
    elif (
        isinstance(value, Real)
        and not isinstance(value, bool)
        and -1e300 < cast(float, value) < 1e300
    ):
        number = float(value)
    else:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{value!r} is not {kind}. Give a finite number, or a string with a unit")
    return number


def _parse(text: str, unit: str, kind: str) -> float:
    plain = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").strip()
    if re.search(r"\d,\d", plain):
        raise ValueError(f"{text!r} has a comma. Write a decimal point, and no thousands separator")
    match = _QUANTITY.fullmatch(plain)
    if not match:
        return math.nan
    number = float(match[1])
    written = re.sub(r"(?<=[^\W\d_])(?:\*\*)?(-?\d)", r"^\1", match[2])
    if not written:
        return number
    if len(written) > 40 or not _UNIT.fullmatch(written):
        return math.nan
    for spelling in (written, _CASE_BLIND_UNITS.get(written.lower(), written.lower())):
        try:
            factor = _registry().Quantity(1.0, spelling).to(unit).magnitude
        except Exception:  # pint raises many kinds for a unit that it cannot read
            continue
        # Rounding makes "60 us" the same float as 60e-6.
        return float(f"{number * factor:.14e}")
    raise ValueError(f"{text!r} is not {kind}. Use a unit that converts to {unit or 'a number'}")


def _reader(unit: str, kind: str) -> BeforeValidator:
    return BeforeValidator(partial(to_si, unit=unit, kind=kind))


def _whole(value: object) -> int:
    number = to_si(value, "", "a whole number")
    if not number.is_integer():
        raise ValueError(f"{value!r} is not a whole number")
    return int(number)


Number = Annotated[float, _reader("", "a number")]
Whole = Annotated[int, BeforeValidator(_whole)]
Coordinate = Annotated[float, _reader("m", "a length")]
Length = Annotated[Coordinate, Field(gt=0)]
Instant = Annotated[float, _reader("s", "a time")]
Duration = Annotated[Instant, Field(gt=0)]
Frequency = Annotated[float, _reader("Hz", "a frequency"), Field(ge=0)]
Speed = Annotated[float, _reader("m/s", "a speed"), Field(gt=0)]
Density = Annotated[float, _reader("kg/m^3", "a density"), Field(gt=0)]
Angle = Annotated[float, _reader("degree", "an angle")]
Bytes = Annotated[float, _reader("byte", "a size in memory"), Field(gt=0)]
Point = Annotated[tuple[Coordinate, ...], Field(min_length=1, max_length=3)]
Point2 = tuple[Coordinate, Coordinate]
Point3 = tuple[Coordinate, Coordinate, Coordinate]
