"""Plain text as ReportLab's markup, in fonts that have its letters."""

from functools import cache
from itertools import groupby
from pathlib import Path
from xml.sax.saxutils import escape

import matplotlib
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.cidfonts import UnicodeCIDFont
from reportlab.pdfbase.ttfonts import TTFont

# Matplotlib ships these, so every machine has them.
PLAIN, BOLD, FIXED = "DejaVuSans", "DejaVuSans-Bold", "DejaVuSansMono"
# For Chinese, Japanese and Korean: fonts that a PDF reader supplies, and their letters' encodings.
_OF_THE_READER = {"STSong-Light": "gbk", "HeiseiMin-W3": "cp932", "HYSMyeongJo-Medium": "euc_kr"}


@cache
def registered(name: str) -> TTFont | UnicodeCIDFont:
    """Return a font, which ReportLab then knows by its name."""
    file = Path(matplotlib.get_data_path(), "fonts", "ttf", f"{name}.ttf")
    font = UnicodeCIDFont(name) if name in _OF_THE_READER else TTFont(name, file)
    pdfmetrics.registerFont(font)
    return font


def as_markup(text: str, font: str) -> str:
    """Return markup that shows just this text. A letter that no font has is given by its number."""
    pieces = []
    for name, letters in groupby(text, lambda letter: _font_of(letter, font)):
        run = "".join(letters)
        if name is None:
            pieces += [f"[U+{ord(letter):04X}]" for letter in run]
        elif name == font:
            pieces.append(escape(run).replace("\n", "<br/>"))
        else:
            pieces.append(f'<font name="{registered(name).fontName}">{escape(run)}</font>')
    return "".join(pieces)


def _font_of(letter: str, usual: str) -> str | None:
    # ReportLab maps only the first plane of Unicode back to text.
    if ord(letter) > 0xFFFF:
        return None
    if letter.isspace() or ord(letter) in registered(usual).face.charToGlyph:
        return usual
    fonts = (name for name, code in _OF_THE_READER.items() if letter.encode(code, "ignore"))
    return next(fonts, None)
