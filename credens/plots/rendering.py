"""A plot as a picture file, with its legend clear of the curves and fonts for its text."""

import io
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

type Plot = Callable[[Axes], object]

# Matplotlib's font of boxes. Unless it is named as a fallback, each use of it raises a warning.
LAST_RESORT = "Last Resort High-Efficiency"
NO_FONT = "No installed font has the letters {}, so the plot shows boxes for them."


def rendered(
    plot: Plot, size: tuple[float, float] = (6.4, 4.0), kind: str = "png", comment: str = ""
) -> tuple[bytes, str]:
    """The file, and a note on any letters that could not be drawn."""
    figure, file = Figure(figsize=size, layout="constrained"), io.BytesIO()
    plot(figure.subplots())
    lacking = _choose_fonts(figure)
    figure.draw_without_rendering()
    for ax in figure.axes:
        _clear_the_legend(ax)
    maker = {"Software": "credens", "Comment": comment} if kind == "png" else {"Creator": "credens"}
    figure.savefig(file, format=kind, dpi=200, metadata=maker)
    return file.getvalue(), NO_FONT.format("".join(sorted(lacking)[:10])) * bool(lacking)


def _clear_the_legend(ax: Axes) -> None:
    """It moves beside the axes if it lies on a line or a band."""
    legend = ax.get_legend()
    if legend is None or not (box := legend.get_window_extent()).overlaps(ax.bbox):
        return
    shapes: list[Any] = [*ax.lines, *ax.patches]
    paths = [shape.get_transform().transform_path(shape.get_path()) for shape in shapes]
    for collection in ax.collections:
        paths += map(collection.get_transform().transform_path, collection.get_paths())
    if any(path.intersects_bbox(box, filled=False) for path in paths):
        legend.set_loc("upper left")
        legend.set_bbox_to_anchor((1.0, 1.0))


def _choose_fonts(figure: Figure) -> set[str]:
    """Gives each text fonts to fall back on, and returns the letters that none has."""
    texts = figure.findobj(Text)
    texts += [text for ax in figure.axes for text in ax.get_xticklabels() + ax.get_yticklabels()]
    lacking = {letter for text in texts for letter in text.get_text() if letter.isprintable()}
    lacking -= _letters(font_manager.findfont(font_manager.FontProperties()))
    families = [*rcParams["font.family"]]
    for name, path in _installed() if lacking else ():
        if found := lacking & _letters(path):
            families.append(name)
            lacking -= found
        if not lacking:
            break
    for text in texts:
        text.set_fontfamily([*families, LAST_RESORT])
    return lacking


def _installed() -> Iterator[tuple[str, str]]:
    """Matplotlib's list is made once, so it lacks any font that was installed since."""
    manager = font_manager.fontManager
    known = {font.fname for font in manager.ttflist}
    for path in sorted(set(font_manager.findSystemFonts()) - known):
        # Fonts of coloured bitmaps cannot be drawn.
        if "emoji" not in path.lower():
            manager.addfont(path)
    fonts = sorted(manager.ttflist, key=lambda font: ("Sans" not in font.name, font.name))
    for font in fonts:
        if font.style == "normal" and font.weight in (400, "normal") and font.name != LAST_RESORT:
            yield font.name, font.fname


@cache
def _letters(path: str) -> frozenset[str]:
    return frozenset(map(chr, font_manager.get_font(path).get_charmap()))
