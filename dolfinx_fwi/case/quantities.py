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
_FACTOR = r"(?:[^\W\d_]+|°|%)(?:\^-?\d)?"
_UNIT = re.compile(rf"{_FACTOR}(?:\s*[*/]\s*{_FACTOR}){{0,3}}")
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_POWER_OF_TEN = re.compile(rf"(?<![\d.])(?:([\d.]+)\s*[×x*·]\s*)?10([⁻⁺]?[{_RAISED}]+)")
# Such as 1 1/2, before a unit. A bare fraction may be a date or a slip.
_FRACTION = re.compile(r"^\s*(?:(\d{1,3})[ -])?(\d{1,3})[/⁄]([1-9]\d{0,2})\s*(?=[^\d\s./])")
_INCH_MARK = re.compile(r"""(?<=[\d. ])(?:"|”|''|′′)\s*$""")
_SAMPLE_RATE = re.compile(r"(?i)(?<=[\d. ])([kMG]?)(?:Sa?/s|SPS)\s*$")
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
    plain = _POWER_OF_TEN.sub(_as_exponent, re.sub(r"(?<=\d)(?=[¼-¾⅐-⅞])", " ", text))
    plain = _FRACTION.sub(_as_decimal, unicodedata.normalize("NFKC", plain))
    plain = _SAMPLE_RATE.sub(r"\1Hz", _INCH_MARK.sub(" in", plain))
    plain = plain.replace("\N{MINUS SIGN}", "-").strip()
    if re.search(r"\d,\d", plain):
        raise ValueError(f"{text!r} has a comma. Write a decimal point, and no thousands separator")
    match = _QUANTITY.fullmatch(plain)
    # Normalising would turn the power in "2³" into a further digit.
    if not match or re.search(rf"[\d.][⁻⁺{_RAISED}]", _POWER_OF_TEN.sub("", text)):
        return math.nan
    number = float(match[1])
    written = re.sub(r"(?<=[^\W\d_])(?:\*\*)?(-?\d)", r"^\1", match[2])
    if not written:
        return number
    if len(written) > 40 or not _UNIT.fullmatch(written):
        return math.nan
    # To pint a mil is an angle; to an engineer it is a thousandth of an inch.
    written = re.sub(r"(?i)\bmils?\b", "thou", written).replace("%", "percent")
    for spelling in (written, _CASE_BLIND_UNITS.get(written.lower(), written.lower())):
        if (factor := _factor(spelling, unit)) is not None:
            # Rounding makes "60 us" the same float as 60e-6.
            return float(f"{number * factor:.14e}")
    cure = f"Use a unit that converts to {unit}" if unit else "Give a plain number, or a percentage"
    raise ValueError(f"{text!r} is not {kind}. {cure}")


def _as_decimal(fraction: re.Match[str]) -> str:
    return f"{int(fraction[1] or 0) + int(fraction[2]) / int(fraction[3])} "


def _as_exponent(power: re.Match[str]) -> str:
    return f"{power[1] or 1}e{unicodedata.normalize('NFKC', power[2])}"


def _factor(written: str, unit: str) -> float | None:
    """Return how many of `unit` make one of `written`; None if they measure different things.

    pint's own conversion takes angles, bits and decibels all for plain numbers.
    """
    try:
        quantity = _registry().Quantity
        one, zero = (quantity(number, written).to_root_units() for number in (1.0, 0.0))
    except Exception:  # pint raises many kinds for a unit that it cannot read
        return None
    for meant in (unit, "turn/s") if unit == "Hz" else (unit,):
        target = quantity(1.0, meant).to_root_units()
        if one.units == target.units and zero.magnitude == 0:
            return float(one.magnitude / target.magnitude)
    return None


def _reader(unit: str, kind: str) -> BeforeValidator:
    return BeforeValidator(partial(to_si, unit=unit, kind=kind))


def _without_cycles(value: object) -> object:
    return re.sub(r"(?i)\s*(cycle|period)s?\s*$", "", value) if isinstance(value, str) else value


def _decibels_per_metre(value: object) -> float:
    if not isinstance(value, str) or not (match := re.search(r"(?i)(dB|Np)\s*/", value)):
        return to_si(value, "", 'an attenuation such as "0.1 dB/mm"')
    per_metre = to_si(value.replace(match[0], "m/m/"), "1/m", "an attenuation")
    return per_metre * (1 if match[1].lower() == "db" else 20 / math.log(10))


def _whole(value: object) -> int:
    number = to_si(value, "", "a whole number")
    if not number.is_integer():
        raise ValueError(f"{value!r} is not a whole number")
    return int(number)


Number = Annotated[float, _reader("", "a number")]
Cycles = Annotated[Number, BeforeValidator(_without_cycles)]
Whole = Annotated[int, BeforeValidator(_whole)]
Coordinate = Annotated[float, _reader("m", "a length")]
Length = Annotated[Coordinate, Field(gt=0)]
Instant = Annotated[float, _reader("s", "a time")]
Duration = Annotated[Instant, Field(gt=0)]
Frequency = Annotated[float, _reader("Hz", "a frequency"), Field(ge=0)]
Speed = Annotated[float, _reader("m/s", "a speed"), Field(gt=0)]
Density = Annotated[float, _reader("kg/m^3", "a density"), Field(gt=0)]
Modulus = Annotated[float, _reader("Pa", "a stiffness")]
Attenuation = Annotated[float, BeforeValidator(_decibels_per_metre), Field(ge=0)]
Angle = Annotated[float, _reader("degree", "an angle")]
Bytes = Annotated[float, _reader("byte", "a size in memory"), Field(gt=0)]
Point = Annotated[tuple[Coordinate, ...], Field(min_length=1, max_length=3)]
Point2 = tuple[Coordinate, Coordinate]
Point3 = tuple[Coordinate, Coordinate, Coordinate]
