"""The one description of a report, from which both its page and its PDF are set.

All its text is plain. Each of the two escapes it in its own way.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True)
class Text:
    """A paragraph."""

    text: str
    style: Literal["plain", "note", "warning"] = "plain"


@dataclass(frozen=True)
class TextTable:
    """Rows of text. Those of a "record" have no heading, and each begins with its own title.

    Attributes:
        links: On the page, where each row's first cell leads, if anywhere.
        sections: On the page, the section of a scan that each row opens.
    """

    heading: Sequence[str]
    rows: Sequence[Sequence[str]]
    style: Literal["flaws", "figures", "words", "record"] = "words"
    links: Sequence[str | None] = ()
    sections: Sequence[int] = ()


@dataclass(frozen=True)
class Picture:
    """A PNG, and what it shows in words."""

    png: bytes
    description: str


@dataclass(frozen=True)
class Plot:
    """What the page draws by the macro of this name in plots.html.jinja. Paper gets the `still`."""

    name: str
    still: Picture | None = None
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Listing:
    """The text of a file."""

    text: str


@dataclass(frozen=True)
class Signatures:
    """For each role, lines for a name, a signature and a date."""

    roles: tuple[str, ...] = ("Inspected by", "Approved by")
    lines: tuple[str, ...] = ("name and level", "signature", "date")


type Block = Text | TextTable | Picture | Plot | Listing | Signatures


@dataclass(frozen=True)
class Chapter:
    """Some blocks under a title. One that is folded is left off the paper."""

    title: str
    blocks: Sequence[Block]
    is_folded: bool = False


@dataclass(frozen=True)
class Banner:
    """The outcome. Its `kind` is a verdict or a decision, and gives its colour."""

    kind: str
    headline: str
    reasons: Sequence[str]
    warnings: int = 0


@dataclass(frozen=True)
class Document:
    """A whole report. Chapters with no blocks are left out.

    Attributes:
        issue: Which revision it is, and of when, in words.
        plots: The data of its plots, with the name of their "script".
    """

    title: str
    issue: str
    banner: Banner
    chapters: Sequence[Chapter]
    plots: Mapping[str, Any] | None = None
