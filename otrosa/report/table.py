"""A table of indices, as aligned text and as HTML."""

from __future__ import annotations

import html
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Array

_WIDTH = 100
_SMALL = 0.005  # below it, three decimals keep too few digits
_LARGE = 1000


@dataclass(frozen=True)
class Column:
    """One kind of index, by input."""

    title: str
    values: Array
    bounds: Array | None  # a row of two per input

    @property
    def ranks(self) -> Array:
        return 1 + (self.values[None, :] > self.values[:, None]).sum(axis=1)

    def cells(self) -> list[list[str]]:
        """By input: the value, its interval if any, and its rank."""
        cells = []
        for i, (value, rank) in enumerate(zip(self.values, self.ranks)):
            if self.bounds is None:
                cells.append([_number(value, value), f"#{rank}"])
            else:
                value, low, high = (_number(v, self.bounds[i, 1]) for v in (value, *self.bounds[i]))
                cells.append([value, f"[{low}, {high}]", f"#{rank}"])
        return cells

    def remarks(self, names: Sequence[str]) -> list[str]:
        """Which inputs cannot be told from inert, or from the next in rank."""
        if self.bounds is None:
            return []
        low, high = self.bounds.T
        remarks = []
        if (low <= 0).any():
            remarks.append(f"cannot be told from inert: {', '.join(np.array(names)[low <= 0])}")
        groups: list[list[int]] = []
        for i in (i for i in np.argsort(-self.values, kind="stable") if low[i] > 0):
            if groups and high[i] >= low[groups[-1][-1]]:
                groups[-1].append(i)
            else:
                groups.append([i])
        ties = [" ~ ".join(names[i] for i in group) for group in groups if len(group) > 1]
        if ties:
            remarks.append(f"cannot be told apart: {', '.join(ties)}")
        if np.isinf(self.values).any():
            remarks.append("inf is infinite, or beyond what any such sample can measure")
        return [f"{self.title}: {'; '.join(remarks)}."] if remarks else []


def _number(value: float, magnitude: float) -> str:
    """Three decimals, unless numbers of this magnitude would lose their digits."""
    if value == 0 and 0 < magnitude < _SMALL:
        return "0"
    if value == 0 or np.isinf(value) or (magnitude >= _SMALL and value < _LARGE):
        return f"{value:.3f}"
    return f"{value:.1e}".replace("e-0", "e-").replace("e+0", "e")


def _width(text: str) -> int:
    """The columns that a terminal gives to a text."""
    wide = sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)
    return len(text) + wide - sum(bool(unicodedata.combining(letter)) for letter in text)


def _aligned(cells: Sequence[str]) -> list[str]:
    widest = max(map(_width, cells))
    return [cell + " " * (widest - _width(cell)) for cell in cells]


@dataclass(frozen=True)
class Table:
    title: str
    facts: str
    names: Sequence[str]
    columns: Sequence[Column]
    level: float
    notes: Sequence[str]

    def _footer(self) -> list[str]:
        has_bounds = any(column.bounds is not None for column in self.columns)
        key = (
            f"[...] is a {100 * self.level:g}% confidence interval, and # "
            if has_bounds
            else "# is "
        )
        remarks = [line for column in self.columns for line in column.remarks(self.names)]
        return [f"{key}the rank.", *remarks, *self.notes]

    def text(self) -> str:
        blocks = [_aligned(["Input", *self.names])]
        for column in self.columns:
            parts = [_aligned(part) for part in zip(*column.cells())]
            blocks.append(_aligned([column.title, *map(" ".join, zip(*parts))]))
        header, *lines = ("   ".join(row).rstrip() for row in zip(*blocks))
        rule = "-" * max(map(_width, [header, *lines]))
        footer = [textwrap.fill(note, _WIDTH, subsequent_indent="  ") for note in self._footer()]
        return "\n".join([self.title, self.facts, "", header, rule, *lines, "", *footer])

    def html(self) -> str:
        def tag(name: str, text: str, attributes: str = "") -> str:
            # Notebooks would read a pair of dollars as mathematics.
            text = html.escape(text).replace("$", "<span>$</span>")
            return f'<{name}{attributes} style="text-align:left">{text}</{name}>'

        cells = [column.cells() for column in self.columns]
        titles = [
            tag("th", c.title, f' colspan="{len(rows[0])}"') for c, rows in zip(self.columns, cells)
        ]
        lines = [
            tag("th", name) + "".join(tag("td", text) for rows in cells for text in rows[i])
            for i, name in enumerate(self.names)
        ]
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"{tag('p', self.title + ': ' + self.facts)}"
            f"<table><thead><tr>{tag('th', 'Input')}{''.join(titles)}</tr></thead>"
            f"<tbody>{''.join(f'<tr>{line}</tr>' for line in lines)}</tbody></table>"
            f"{''.join(tag('p', note) for note in self._footer())}</div>"
        )
