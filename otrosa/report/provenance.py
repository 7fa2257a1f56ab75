"""What a reader needs to repeat a study."""

from __future__ import annotations

import datetime
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import openturns as ot
import scipy

from .._messages import Remedy
from .._version import __version__
from ..conditional.contents import Contents

METHOD = (
    "Each figure is read from the failures of the study, each with its weight, after Derennes, "
    "Morio and Simatos (arXiv:1911.02488). The intervals allow for the limited number of runs, and "
    "for the bias of the estimates. They cannot allow for a way of failing that no run met, nor "
    "for a wrong model or wrong laws of the inputs."
)


@dataclass(frozen=True)
class Heading:
    """What the author adds to the top of a report."""

    title: str | None = None
    author: str | None = None
    target: float | None = None  # This is the reliability index that is required.


@dataclass(frozen=True)
class Making:
    """What the command knows of a study, and its analyses do not."""

    status: Sequence[str] = ()  # These say whether more runs are worth making.
    laws: Mapping[str, str] = field(default_factory=dict)  # by input, as they were given
    checksums: Sequence[str] = ()
    command: str = ""
    remedies: Mapping[Remedy, str] = field(default_factory=dict)


def source_in_words(study: Contents) -> str:
    """Return where its failures come from, and what they are worth."""
    worth = (
        f"The {len(study.draws.inputs):,} failures analysed are worth "
        f"{study.rows.effective_size:,.0f} independent ones."
    )
    return " ".join([study.draws.origin, *study.draws.details, worth])


def records(studies: Sequence[Contents], making: Making) -> list[tuple[str, str]]:
    """Labelled lines: the date, the versions, the command and the files."""
    now = datetime.datetime.now().astimezone()
    versions = (
        f"otrosa {__version__}, OpenTURNS {ot.__version__}, numpy {np.__version__}, scipy "
        f"{scipy.__version__}, Python {platform.python_version()}"
    )
    lines = [("Date", now.isoformat(" ", "minutes")), ("Versions", versions)]
    if making.command:
        lines.append(("Command", making.command))
    files = [line for study in studies for line in study.draws.checksums]
    return lines + [("File", line) for line in dict.fromkeys([*files, *making.checksums])]
