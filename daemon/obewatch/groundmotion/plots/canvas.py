"""The style that the plots share, and the saving of a plot."""

import warnings
from pathlib import Path

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from obewatch.errors import writing

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#777777")
_CJK_FONTS = ("Noto Sans CJK KR", "Noto Sans CJK JP", "Malgun Gothic", "AppleGothic")


def new_figure(title: str, width_in: float, height_in: float) -> Figure:
    figure = Figure((width_in, height_in), dpi=130, layout="constrained")
    figure.suptitle(title)
    return figure


def label_axes(axes: Axes, x_label: str, y_label: str, *, log: bool = False) -> None:
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(color="0.9")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    if log:
        axes.set(xscale="log", yscale="log")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())


def fonts_for_names() -> list[str]:
    """The usual font, then any on this machine that can write Korean."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _CJK_FONTS if name in installed)]


def save(figure: Figure, path: Path) -> None:
    with writing(path), warnings.catch_warnings():
        # A name that no installed font can draw is still in the printed table.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path)
