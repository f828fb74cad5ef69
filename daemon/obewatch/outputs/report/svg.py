"""The look of the report's plots, and matplotlib's SVG made small and fit to stand in a page."""

import io
import re
import unicodedata
import warnings
from collections.abc import Callable
from typing import Any

from markupsafe import Markup
from matplotlib import style
from matplotlib.figure import Figure

_STYLE: dict[str, Any] = {
    "svg.fonttype": "none",  # the browser sets the text, in whichever font has the letters
    "text.parse_math": False,
    "font.size": 7,
    "axes.titlesize": 7,
    "axes.titlepad": 3,
    "axes.labelpad": 2,
    "axes.linewidth": 0.5,
    "axes.edgecolor": "0.3",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "0.88",
    "grid.linewidth": 0.4,
    "lines.linewidth": 1,
    "legend.frameon": False,
    "legend.borderaxespad": 0.1,
    "legend.borderpad": 0.1,
    "legend.columnspacing": 0.8,
    "legend.handletextpad": 0.4,
    "legend.handlelength": 1.9,
    **{f"{axis}tick.major.{key}": 2 for axis in "xy" for key in ("size", "pad")},
    **{f"{axis}tick.major.width": 0.5 for axis in "xy"},
}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))


def render(draw: Callable[[Figure], None], size_in: tuple[float, float], name: str) -> Markup:
    """`name` keeps this plot's ids apart from those of the others in the page."""
    out = io.StringIO()
    with style.context(["default", _STYLE | {"svg.hashsalt": name}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(size_in)
        draw(figure)
        figure.savefig(out, format="svg", metadata=_NO_METADATA)
    svg = out.getvalue()
    # Tags only: what stands between them is text, which matplotlib has escaped.
    return Markup(re.sub(r"\s*<[^>]*>", _lean_tag, svg[svg.index("<svg") :]))


def with_room(label: str) -> str:
    """Matplotlib measures a letter that its own font lacks as narrower than Hangul is drawn."""
    return label + "\xa0" * sum(unicodedata.east_asian_width(letter) == "W" for letter in label)


def _lean_tag(match: re.Match[str]) -> str:
    tag = " ".join(match[0].split())
    tag = re.sub(r'^<g id="[^"]*"| xmlns[^=]*="[^"]*"', lambda m: "<g" * (m[0][0] == "<"), tag)
    tag = re.sub(r'font-family: [^;"]*;? ?', "", tag)
    tag = re.sub(r"(\.\d\d)\d+", r"\1", tag)
    return tag.replace(" L ", "L") if tag.startswith("<path") else tag
