"""Case files: TOML, in whatever encoding an editor saved it."""

import codecs
import re
import tomllib
from pathlib import Path

import tomli_w
from pydantic import ValidationError

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.case.table import Table, explain
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.files import PathLike

MAX_BYTES = 10_000_000
SAMPLES = Path(__file__).parent / "samples"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def load_case(path: PathLike) -> Case:
    """Read a case file. Files that it names are relative to its folder."""
    case = parsed_table(Case, read_text(Path(path), MAX_BYTES), Path(path))
    case._file = Path(path)
    return case


def parsed_table[T: Table](kind: type[T], text: str, path: Path) -> T:
    """Return the table in some TOML, which came from `path`."""
    # Text pasted from a page or a mail brings these; inside quotes they may be meant.
    quoted_or_space = r"""("[^"\n]*"|'[^'\n]*')|\xa0"""
    text = re.sub(quoted_or_space, lambda match: match[1] or " ", text)
    try:
        return kind.model_validate(tomllib.loads(text), context={"folder": path.parent})
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}.{_syntax_hint(text, error)}") from None
    except ValidationError as error:
        lines = explain(error).splitlines()
        raise InputError("\n".join(f"{path}: {line}" for line in lines)) from None
    except RecursionError:
        raise InputError(f"{path}: tables are nested too deeply. Flatten them.") from None


def sample_case(name: str) -> Case:
    """Return a case that ships with the package, by its name, such as circle or crack."""
    return load_case(SAMPLES / f"{name}.toml")


def case_text(case: Case) -> str:
    """Return the TOML that `load_case` reads back as the same case."""
    return tomli_w.dumps(case.model_dump(mode="json", exclude_none=True))


def read_text(path: Path, max_bytes: int) -> str:
    """Return the `decoded` text of a small file."""
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    if len(raw) > max_bytes:
        raise InputError(f"{path} is over {max_bytes:,} bytes long. Is it the right file?")
    return decoded(raw)


def decoded(raw: bytes) -> str:
    """Return the text of UTF-8, UTF-16, UTF-32 or a Windows code page, with any line ending."""
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # The Windows code pages agree on the only signs that carry meaning here, µ and °.
        text = raw.decode("cp1252", errors="replace")
    return re.sub(r"\r\n?", "\n", text).rstrip("\x1a")


def _syntax_hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    code = line.partition("#")[0].strip()[:120]
    if re.search(r"\d,\d", code):
        return f" `{code}` seems to have a decimal comma: write a point."
    if re.search(r"[“”‘’„]", code):
        return f' `{code}` has typographic quotes: write plain ones (").'
    if "\\" in code:
        return f" In `{code}`, write / between folders."
    if re.search(r"=[^\"']*\d\s*[^\W\d_eE]", code):
        return f' In `{code}`, put the number and its unit in quotes, as in "5 mm".'
    return f" Correct `{code}`."
