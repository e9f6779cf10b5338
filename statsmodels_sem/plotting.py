"""Access to matplotlib, which is optional. Text that holds a user's names goes through the functions here."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from .errors import SpecificationError, check_choice, listing, one_or_several
from .type_names import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:
    Axes = Figure = Any

GivenAxes: TypeAlias = Axes | Sequence[Axes] | Array | None
"""The axes on which a plot is drawn; by default new ones."""

# Otherwise two dollar signs enclose mathematics, and under TeX an underscore starts a subscript.
_LITERAL = {"parse_math": False, "usetex": False}
_SMALLEST_FONT = 7.0
_MARGIN_TEXT = 2.4 * 72  # The points that a legend's entry or a row's name may take.


def axes_grid(ax: GivenAxes, rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, Array]:
    """The figure and a (rows, columns) array of axes: the user's `ax`, or new ones."""
    if ax is not None:
        axes = np.asarray(ax, dtype=object)
        if not all(hasattr(axis, "figure") for axis in axes.flat):
            raise SpecificationError(f"ax must be matplotlib's axes, or an array of them, not {type(ax).__name__}.")
        if axes.size != rows * columns:
            raise SpecificationError(f"This plot needs {rows} by {columns} axes, and ax holds {axes.size}.")
        return axes.flat[0].figure, axes.reshape(rows, columns)
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("Plots need matplotlib. Install it, or this package with its 'plot' extra.") from None
    size = (6.4, 4.2) if rows * columns == 1 else (1 + 3 * columns, 0.6 + 2.3 * rows)
    return pyplot.subplots(rows, columns, squeeze=False, layout="constrained", **{"figsize": size, **options})


def variable_axes(
    variables: object, known: Iterable[str], ax: GivenAxes, remark: str = ""
) -> tuple[Figure, dict[str, Axes]]:
    """The figure, and axes for each of `variables` (by default all that are `known`), titled with it and `remark`."""
    known = list(known)
    names = known if variables is None else list(dict.fromkeys(one_or_several(variables)))
    if not names:
        raise SpecificationError(f"Name at least one variable: {listing(known)}.")
    names = [check_choice("variable", name, known) for name in names]
    if variables is None and hasattr(ax, "figure"):
        names = names[:1]
    columns = min(len(names), 3) if ax is None else len(names)
    figure, axes = axes_grid(ax, -(-len(names) // columns), columns)
    for unused in axes.ravel()[len(names) :]:
        unused.remove()
    used = dict(zip(names, axes.ravel(), strict=False))
    for axis in used.values():
        axis.locator_params(axis="y", nbins=5)
    titles({axis: f"{name}{remark}" for name, axis in used.items()}, heighten=ax is None)
    return figure, used


def titles(words: Mapping[Any, str], heighten: bool) -> None:
    """Title several axes in one size, as `label` does; with `heighten`, the figure grows to hold further lines."""
    style = {"fontsize": "medium"} if len(words) > 1 else {}
    texts = [axis.set_title(title, **style) for axis, title in words.items()]
    first = next(iter(words))
    _fit(texts, min(_size(axis)[0] for axis in words))
    if heighten:
        further = max(text.get_text().count("\n") for text in texts) * 1.2 * texts[0].get_fontsize() / 72
        first.figure.set_figheight(first.figure.get_figheight() + first.get_gridspec().nrows * further)


def label(axis: Axes, title: object = None, xlabel: object = None, ylabel: object = None) -> None:
    """Set a title and the axes' labels as plain text, in lines that are no longer than `axis` is."""
    width, height = _size(axis)
    writers: list[Callable[[str], object]] = [axis.set_title, axis.set_xlabel, axis.set_ylabel]
    for write, words, room in zip(writers, (title, xlabel, ylabel), (width, width, height), strict=True):
        if words is not None:
            _fit([write(str(words))], room)


def label_rows(axis: Axes, places: Array, names: Sequence[object]) -> None:
    """Write `names` as plain text at `places` on the vertical axis."""
    axis.set_yticks(places, [str(name) for name in names], **_LITERAL)
    lines = [_lines(text, _MARGIN_TEXT) for text in axis.get_yticklabels()]
    axis.set_yticks(places, ["\n".join(own) for own in lines], **_LITERAL)


def legend(axis: Any, entries: Mapping[str, Any], widen: bool = False) -> None:
    """Put a legend of names and their artists to the right of `axis`; with `widen`, the figure grows to hold it."""
    # matplotlib leaves out an entry whose name starts with an underscore.
    blanks = ["-"] * len(entries)
    box = axis.legend(list(entries.values()), blanks, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    for text, name in zip(box.get_texts(), entries, strict=True):
        text.set_text(name)
    _fit(box.get_texts(), _MARGIN_TEXT)
    if widen:
        figure, size = axis.figure, box.get_window_extent().size / axis.figure.dpi
        rows = axis.get_gridspec().nrows
        figure.set_size_inches(figure.get_figwidth() + size[0], max(figure.get_figheight(), rows * (size[1] + 0.9)))


def _size(axis: Any) -> Array:
    """The width and the height in points."""
    return axis.bbox.size * 72 / axis.figure.dpi


def _fit(texts: Sequence[Any], room: float) -> None:
    """Make `texts` literal and at most `room` points wide. They are made smaller before a name is cut."""
    size, words = texts[0].get_fontsize(), {word for text in texts for word in text.get_text().split()}
    if (widest := max((_width(word, texts[0]) for word in words), default=0.0)) > room:
        size = min(size, max(_SMALLEST_FONT, 0.98 * size * room / widest))
    for text in texts:
        text.set(fontsize=size, **_LITERAL)
        text.set_text("\n".join(_lines(text, room)))


def _lines(text: Any, room: float) -> list[str]:
    """Break `text` at spaces, and a word that is too long at its punctuation or else anywhere."""
    lines, pieces = [""], re.findall(r"\S+\s*", text.get_text())
    while pieces:
        piece = pieces.pop(0)
        if _width((lines[-1] + piece).rstrip(), text) <= room:
            lines[-1] += piece
        elif _width(piece.rstrip(), text) <= room or len(piece.rstrip()) < 2:
            lines.append(piece)
        else:
            parts = re.findall(r"[^\W_]*[\W_]\s*|[^\W_]+", piece)
            pieces[:0] = parts if len(parts) > 1 else list(piece)
    return [line.rstrip() for line in lines if line]


def _width(words: str, text: Any) -> float:
    """The points that `words` take in the font of `text`."""
    font = (tuple(text.get_fontfamily()), text.get_fontweight())
    return text.get_fontsize() * sum(_letter_width(letter, *font) for letter in words)


@functools.lru_cache(maxsize=1024)
def _letter_width(letter: str, family: tuple[str, ...], weight: str | int) -> float:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(family=list(family), weight=weight, size=1)
    # Between two others, since a space by itself has no extent.
    with_it, without = (text_to_path.get_text_width_height_descent(f"|{s}|", font, False)[0] for s in (letter, ""))
    return with_it - without


def time_axis(axis: Axes, values: pd.Index | Array | None = None) -> None:
    """Give a horizontal axis of steps, or of the `values` from `plottable`, few and short ticks."""
    from matplotlib import dates, ticker

    kind = "i" if values is None else values.dtype.kind
    if kind == "M":
        locator = dates.AutoDateLocator(minticks=2, maxticks=6)
        axis.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    else:
        axis.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=kind in "iu", steps=[1, 2, 4, 5, 10], min_n_ticks=1))
        axis.xaxis.set_major_formatter(ticker.ScalarFormatter(useOffset=False))


def plottable(index: pd.Index) -> pd.Index | Array:
    """A pandas index as values for a horizontal axis."""
    if hasattr(index, "to_timestamp"):
        return index.to_timestamp()
    if getattr(index, "tz", None) is not None:
        return index.tz_localize(None)
    return index if index.dtype.kind in "iufM" else np.arange(len(index))
