"""Pieces of the validation page."""

import textwrap
from typing import NamedTuple

FIRST_SEED = 900_000  # the methods were developed on smaller seeds, and on their random systems


def fresh_seeds(count):
    return range(FIRST_SEED, FIRST_SEED + count)


class Effort(NamedTuple):
    seeds: int
    is_quick: bool

    def some(self, names):
        """All of them, or a few that are spread over the list."""
        names = list(names)
        return names[:: -(-len(names) // 3)] if self.is_quick else names


def section(title, text, header=None, rows=None):
    """Return paragraphs and any table, under a title or else as part of the section before."""
    paragraphs = [textwrap.fill(" ".join(part.split()), 100) for part in text.split("\n\n")]
    parts = [f"{title}\n{'-' * len(title)}", *paragraphs] if title else paragraphs
    if header:
        lines = ["   " + ", ".join(f'"{cell}"' for cell in row) for row in [header, *rows]]
        parts.append(".. csv-table::\n   :header-rows: 1\n\n" + "\n".join(lines))
    return "\n\n".join(parts) + "\n"


def detail(title, text, header=None, rows=None):
    """Print what the page leaves out."""
    print(section(title, text, header, rows) if header else f"{title}\n{text}\n", flush=True)


def marked(value, loses, form=".4f"):
    """Return a figure, in bold if it loses to its peer."""
    return f"**{value:{form}}**" if loses else f"{value:{form}}"
