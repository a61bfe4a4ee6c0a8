"""One look for all figures, and one way to save them."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from mecjax.extras import require
from mecjax.notes import counted, warn
from mecjax.tables.write import atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure


SUFFIXES = (".png", ".pdf", ".svg")

# From Okabe and Ito's palette, which survives colour blindness.
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREEN = "#009E73"
PINK = "#CC79A7"
SKY = "#9CC7E4"
GREY = "#666666"

LINE_COLOURS = (BLUE, ORANGE, GREEN, PINK, GREY, "#E69F00", "#56B4E9", "black")

# The usual families of Linux, macOS and Windows.
_EAST_ASIAN_FONT = re.compile(
    r"Noto Sans (CJK|SC|TC|JP|KR)|Source Han Sans|WenQuanYi|IPA\w*Gothic|Droid Sans Fallback"
    r"|PingFang|Hiragino Sans|Arial Unicode|Apple SD Gothic"
    r"|Microsoft (YaHei|JhengHei)|Yu Gothic|Malgun Gothic|SimHei"
)

_STYLE = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
    # Labels are users' text: "$10 to $20" is no formula.
    "text.parse_math": False,
    "text.usetex": False,
}


@contextmanager
def figure(path: Path | None, width: float, height: float) -> Iterator["Figure"]:
    """Give a figure. With a path it is saved, whole or not at all, when the block ends.

    Sizes are in inches.
    """
    matplotlib = require("matplotlib", "plot", "`plot`")
    with matplotlib.rc_context({**_STYLE, "font.family": _fonts()}):
        from matplotlib.figure import Figure

        drawn = Figure((width, height), layout="constrained")
        yield drawn
        if path is not None:
            _save(drawn, path)


def _fonts() -> list[str]:
    """List the usual fonts, and then those installed that have Chinese, Japanese or Korean."""
    from matplotlib import font_manager, rcParams

    installed = {font.name for font in font_manager.fontManager.ttflist}
    east_asian = sorted(filter(_EAST_ASIAN_FONT.match, installed))
    return list(dict.fromkeys([*rcParams["font.family"], *east_asian]))


def _add_new_fonts() -> bool:
    """Add the fonts that were installed after matplotlib stored its list. Say if there were any."""
    from matplotlib.font_manager import findSystemFonts, fontManager

    known = [font.fname for font in fontManager.ttflist]
    for file in set(findSystemFonts()).difference(known):
        with suppress(OSError, RuntimeError):  # such as a font of bitmaps
            fontManager.addfont(file)
    return len(fontManager.ttflist) > len(known)


def _set_fonts(drawn: "Figure") -> None:
    from matplotlib.text import Text

    fonts = _fonts()
    for text in drawn.findobj(Text):
        text.set_fontfamily(fonts)


def _render(drawn: "Figure", path: Path) -> tuple[bytes, list[str]]:
    """Return the contents for a file of this name, and matplotlib's distinct warnings."""
    picture = io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        drawn.savefig(picture, format=path.suffix[1:].lower())
    messages = dict.fromkeys(str(each.message) for each in caught)
    return picture.getvalue(), list(messages)


def _missing_glyphs(messages: list[str]) -> list[str]:
    matches = (re.match(r"Glyph (\d+)", text) for text in messages)
    return [chr(int(match[1])) for match in matches if match]


def _save(drawn: "Figure", path: Path) -> None:
    """Write the figure, and gather matplotlib's warnings about each missing character into one."""
    picture, messages = _render(drawn, path)
    # The search for fonts can take seconds, so it waits until a character is missing.
    if _missing_glyphs(messages) and _add_new_fonts():
        _set_fonts(drawn)
        picture, messages = _render(drawn, path)
    with atomically(path) as temporary:
        temporary.write_bytes(picture)

    glyphs = _missing_glyphs(messages)
    if glyphs:
        lacking = f"{counted(len(glyphs), 'character')} of the labels, such as {glyphs[0]!r}"
        warn(f"{path}: no installed font has {lacking}. Noto Sans CJK has Chinese and Japanese.")
    for text in messages:
        if not text.startswith(("Glyph", "Matplotlib currently does not support")):
            warn(f"{path}: {text}")


def short(text: object, most: int = 32) -> str:
    """Put a label on one line, without control characters."""
    line = " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())
    return line if len(line) <= most else f"{line[: most - 1]}…"


def remark_on(level: float | None, *, shrunk: bool = False) -> str:
    """Return the end of a title, which tells of shrunk scores and of the intervals' level."""
    if not level:
        return ", shrunk" if shrunk else ""
    intervals = f"{100 * level:g}% intervals"
    return f", shrunk, with {intervals} of the plain scores" if shrunk else f", with {intervals}"
