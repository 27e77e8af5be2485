"""A report on numbered A4 pages, set by ReportLab."""

import io
import textwrap
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from reportlab import platypus, rl_config
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import mm
from reportlab.pdfbase.pdfmetrics import stringWidth
from reportlab.pdfgen.canvas import Canvas

from dolfinx_fwi.report.document import (
    Banner,
    Block,
    Chapter,
    Document,
    Listing,
    Picture,
    Plot,
    Signatures,
    Text,
    TextTable,
)
from dolfinx_fwi.report.fonts import BOLD, FIXED, PLAIN, as_markup, registered

_MARGIN, _PADDING, _TALLEST_PICTURE = 16 * mm, 3, 125 * mm
_WIDTH = A4[0] - 2 * _MARGIN
_LARGEST_PIXEL = 0.2 * mm
# A banner's bar and its ground.
_RED, _GREEN, _AMBER = ("#b3261e", "#fdeceb"), ("#1b7a3d", "#e9f6ee"), ("#d99a00", "#fff4d6")
_COLOURS = {"flaws": _RED, "reject": _RED, "clear": _GREEN, "accept": _GREEN}
# Each style's font, its size, and what else it sets.
_STYLES: dict[str, tuple[str, float, dict[str, Any]]] = {
    "title": (BOLD, 13, {"spaceAfter": 6}),
    "chapter": (BOLD, 11, {"spaceBefore": 12, "spaceAfter": 4}),
    "headline": (BOLD, 10, {}),
    "plain": (PLAIN, 9, {"spaceBefore": 3}),
    "note": (PLAIN, 7.5, {"spaceBefore": 3, "textColor": "#555555"}),
    "warning": (PLAIN, 9, {"spaceBefore": 6, "backColor": _AMBER[1], "borderPadding": 2}),
    "cell": (PLAIN, 7.5, {}),
    "heading": (BOLD, 7.5, {}),
    "listing": (FIXED, 7.5, {"backColor": "#f5f6f8"}),
}
# A longer cell wraps, so it claims no more of a table's width than this many letters do.
_WIDEST_CELL, _WIDEST_WORD = 90, 22


def as_pdf(document: Document) -> bytes:
    """Return the file's content."""
    # Pictures would else be stored as text, which takes longer than all the rest.
    rl_config.useA85 = 0
    story = [_paragraph(document.title, "title"), _banner(document.banner)]
    story += [each for chapter in document.chapters for each in _chapter(chapter)]
    layout = platypus.BaseDocTemplate(
        content := io.BytesIO(), pagesize=A4, title=document.title, author="", subject=""
    )
    body = platypus.Frame(_MARGIN, 1.3 * _MARGIN, _WIDTH, A4[1] - 2.3 * _MARGIN, 0, 0, 0, 0)
    layout.addPageTemplates(platypus.PageTemplate(frames=body, onPage=partial(_footer, document)))
    layout.build(story, canvasmaker=_NumberedCanvas)
    return content.getvalue()


class _NumberedCanvas(Canvas):
    """Each page's number is a form, which is filled in once the last page is known."""

    def save(self) -> None:
        pages = self.getPageNumber() - 1
        for page in range(1, pages + 1):
            self.beginForm(f"number{page}")
            self.setFont(PLAIN, 7.5)
            self.drawRightString(A4[0] - _MARGIN, 0.7 * _MARGIN, f"Page {page} of {pages}")
            self.endForm()
        super().save()


def _footer(document: Document, canvas: Canvas, _: platypus.BaseDocTemplate) -> None:
    """Name the report and its revision on each page, so that no sheet passes for another's."""
    title = textwrap.shorten(document.title, 110, placeholder="…")
    line = _paragraph(f"{title}. {document.issue}", "note")
    line.wrap(_WIDTH - 25 * mm, _MARGIN)
    line.drawOn(canvas, _MARGIN, 0.7 * _MARGIN + 7.5 - line.height)
    canvas.doForm(f"number{canvas.getPageNumber()}")


@cache
def _style(name: str) -> ParagraphStyle:
    font, size, more = _STYLES[name]
    font = registered(font).fontName
    return ParagraphStyle(name, fontName=font, fontSize=size, leading=1.3 * size, **more)


def _paragraph(text: str, style: str) -> platypus.Paragraph:
    return platypus.Paragraph(as_markup(text, _style(style).fontName), _style(style))


def _banner(banner: Banner) -> platypus.Table:
    bar, ground = _COLOURS.get(banner.kind, _AMBER)
    words = [_paragraph(banner.headline, "headline"), _paragraph(" ".join(banner.reasons), "plain")]
    style = [("BACKGROUND", (0, 0), (0, 0), ground), ("LINEBEFORE", (0, 0), (0, 0), 4, bar)]
    return platypus.Table([[words]], [_WIDTH], style=style, splitInRow=1, spaceAfter=6)


def _chapter(chapter: Chapter) -> Iterator[platypus.Flowable]:
    """Yield it whole where it fits on one page."""
    flowables = [each for block in chapter.blocks for each in _flowables(block)]
    if chapter.is_folded or not flowables:
        return
    if chapter.title:
        yield platypus.KeepTogether([_paragraph(chapter.title, "chapter"), *flowables])
    else:
        yield from flowables


def _flowables(block: Block) -> list[platypus.Flowable]:
    match block:
        case Text():
            return [_paragraph(block.text, block.style)]
        case TextTable():
            return [_table(block)]
        case Picture():
            return [_picture(block)]
        case Plot():
            return [_picture(block.still)] if block.still else []
        case Listing():
            lines = block.text.expandtabs(4).splitlines()
            return [_paragraph(_with_its_indent(line), "listing") for line in lines]
        case Signatures():
            return [_lines_to_sign(role, block.lines) for role in block.roles]


def _with_its_indent(line: str) -> str:
    """Keep a line's indent and its height, which a paragraph drops if it is empty."""
    words = line.lstrip(" ")
    return "\xa0" * (len(line) - len(words)) + words or "\xa0"


def _picture(picture: Picture) -> platypus.Image:
    image = platypus.Image(io.BytesIO(picture.png), mask=None)
    pixels = np.array([image.imageWidth, image.imageHeight])
    scale = min(_LARGEST_PIXEL, *(np.array([_WIDTH, _TALLEST_PICTURE]) / pixels))
    image.drawWidth, image.drawHeight = (scale * pixels).tolist()
    image.spaceBefore = image.spaceAfter = 4
    return image


def _table(table: TextTable) -> platypus.Table:
    texts = [table.heading, *table.rows] if table.heading else list(table.rows)
    cells = [
        [
            _paragraph(text, "cell" if (row if table.heading else column) else "heading")
            for column, text in enumerate(line)
        ]
        for row, line in enumerate(texts)
    ]
    whole = (0, 0), (-1, -1)
    style = [("VALIGN", *whole, "TOP"), ("LINEBELOW", *whole, 0.4, "#ccccdd")]
    style += [(f"{side}PADDING", *whole, _PADDING) for side in ("LEFT", "RIGHT")]
    style += [(f"{side}PADDING", *whole, 2) for side in ("TOP", "BOTTOM")]
    widths = _column_widths(texts, bool(table.heading))
    repeated = int(bool(table.heading))
    return platypus.Table(cells, widths, style=style, repeatRows=repeated, splitInRow=1)


def _column_widths(rows: list[Any], has_heading: bool) -> list[float]:
    """Return the widths.

    Each column gets its longest word, and shares the rest by how much more it could use.
    """

    def widest(texts: list[str], letters: int) -> float:
        widths = (stringWidth(text[:letters], BOLD, _style("heading").fontSize) for text in texts)
        return float(max(widths, default=0)) + 2 * _PADDING + 1

    columns = list(zip(*rows, strict=True))
    least = np.array([widest(" ".join(each).split(), _WIDEST_WORD) for each in columns])
    if least.sum() >= _WIDTH:
        return list(least * _WIDTH / least.sum())
    most = np.array([widest(list(each[has_heading:]), _WIDEST_CELL) for each in columns])
    more = np.maximum(most - least, 1)
    if (ample := least + more).sum() < _WIDTH:
        return list(ample * _WIDTH / ample.sum())
    return list(least + more * (_WIDTH - least.sum()) / more.sum())


def _lines_to_sign(role: str, lines: tuple[str, ...]) -> platypus.Table:
    labels = [f"{role}: {lines[0]}", *lines[1:]]
    cells = [each for label in labels for each in (_paragraph(label, "cell"), "")]
    rules = [("LINEABOVE", (n, 0), (n, 0), 0.6, "black") for n in range(0, len(cells), 2)]
    widths = [_WIDTH / len(lines) - 6 * mm, 6 * mm] * len(lines)
    return platypus.Table([cells], widths, style=rules, spaceBefore=14 * mm)
