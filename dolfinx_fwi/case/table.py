"""The base of every table in a case: frozen, blind to letter case, with helpful errors."""

import difflib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from dolfinx_fwi.runtime.errors import InputError

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass as _Metaclass
else:
    _Metaclass = type(BaseModel)


def canonical(name: Any) -> Any:
    """Return the lower-case, underscored spelling of a key or a choice."""
    if not isinstance(name, str):
        return name
    return name.strip().lower().replace("-", "_").replace(" ", "_")


def nearest(name: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the closest of `choices`, or lists them."""
    options = list(choices)
    close = difflib.get_close_matches(name, options, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(options)}."


def _beside_case_file(path: Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder", Path())
    return Path(folder / path).absolute()


Choice = BeforeValidator(canonical)
# A name that is not UTF-8 cannot stand in TOML or JSON as it is.
_AsText = PlainSerializer(lambda path: os.fsencode(path).decode(errors="replace"), when_used="json")
File = Annotated[Path, AfterValidator(_beside_case_file), _AsText]


def explain(error: ValidationError) -> str:
    """Return one line for each fault, starting with its key."""
    lines: list[str] = []
    for fault in error.errors():
        # A bad entry also makes its list too short: report the cause alone.
        if fault["type"] == "too_short" and lines:
            continue
        key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in fault["loc"])
        if fault["type"] == "value_error":
            text = str(fault["ctx"]["error"])
        elif fault["type"] == "missing":
            text = "is missing. Add it"
        elif fault["type"] in ("too_long", "too_short"):
            text = f"{fault['msg']}. Commas separate entries; decimals take a point"
        else:
            text = f"{fault['msg'].replace('Input should', 'must')}, not {fault['input']!r:.80}"
        text = text.replace("Tuple should", "must").replace(" after validation", "")
        lines.append(f"{key[1:]}: " * bool(key) + text + "." * (text[-1] not in ".?"))
    return "\n".join(lines)


class _RaisesInputError(_Metaclass):
    # Not in __init__: pydantic would call that for nested tables too, and lose their keys.
    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        try:
            return super().__call__(*args, **kwargs)
        except ValidationError as error:
            raise InputError(explain(error)) from None


class Table(BaseModel, metaclass=_RaisesInputError):
    """A TOML table, or the same thing built in Python."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _tidy_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        tidy: dict[str, Any] = {}
        for key, value in given.items():
            name = canonical(key)
            if name not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}. {nearest(str(name), cls.model_fields)}")
            if name in tidy:
                raise ValueError(f"the key {name!r} is given twice. Remove one")
            tidy[name] = canonical(value) if name == "shape" else value
        return tidy
