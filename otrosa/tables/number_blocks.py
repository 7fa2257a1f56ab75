"""Lines that hold plain numbers alone, which numpy reads several times faster than cell by cell."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from .._arrays import Array

_PLAIN = b"0123456789+-eEDnNaAiIfF \t\r\n"
# Before 1.23, numpy's reader is written in Python, and gains nothing.
_IS_QUICK = tuple(map(int, re.findall(r"\d+", np.__version__)[:2])) >= (1, 23)


@dataclass(frozen=True)
class NumberBlock:
    values: Array  # a row for each line
    mark: str  # the decimal one; empty if no number has any

    @classmethod
    def of(cls, lines: list[str], separator: str) -> NumberBlock | None:
        """None if any line needs a closer look."""
        text = "".join(lines)
        others = text.encode(errors="replace").translate(None, _PLAIN + separator.encode())
        mark = others[:1].decode("latin-1")
        if not _IS_QUICK or mark not in ".," or others.strip(others[:1]) or text.isspace():
            return None
        if mark == "," or "D" in text:
            lines = text.replace(mark or ".", ".").replace("D", "e").splitlines()
        try:
            values = np.loadtxt(lines, delimiter=separator.strip(" ") or None, ndmin=2)
        except ValueError:
            return None
        return cls(values, mark) if len(values) == len(lines) else None
