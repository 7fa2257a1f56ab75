"""One output as a function of the inputs, in the form that best predicts rows left out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Array
from .creases import fit_pieces, kept_below, partition
from .process import Kernel, Process, tuned
from .scales import POLES, InputScale, Warp

_CHOICE_ROWS, _TUNING_ROWS = 200, 500  # more cost their cube, and seldom change the outcome
_CHOICE_GROWTH, _TUNING_GROWTH = 1.5, 1.15  # of the rows, before each is done again
_CLEAR_GAIN = 0.95  # of the error's root, for another form to take over
_CREASE_GAIN = 0.75  # the same for pieces, which have more ways to be wrong
_RIDGE_GAIN = 0.88  # the same for ridges, whose many parameters flatter that error
_ROWS_PER_RIDGE_TERM = 10
_FLAWLESS = 0.02  # the root of an error, in deviations of the output, that needs no better form
_ROWS_PER_CREASE_TERM = 4  # with fewer, any rows split into planes


@dataclass(frozen=True)
class Form:
    scale: int = 0  # among the input scales
    place: float = 0.0  # of the output's pole
    is_rough: bool = False


@dataclass(frozen=True)
class Fit:
    """The warped output is `sign` times the largest of the pieces; most often there is one."""

    scale: InputScale
    warp: Warp
    pieces: Sequence[Process]
    left_out: Array  # each row's output, as the others predict it
    labels: Array  # each row's piece
    sign: float = 1.0

    def _values(self, z: Array) -> Array:
        return np.column_stack([piece.mean(z) for piece in self.pieces])

    def piece_of(self, x: Array) -> Array:
        return np.asarray(self._values(self.scale(x)).argmax(axis=1))

    def mean(self, x: Array) -> Array:
        return self.warp.inverse(self.sign * self._values(self.scale(x)).max(axis=1))

    def deviation(self, x: Array) -> Array:
        z = self.scale(x)
        values, deviations = self._values(z), [piece.deviation(z) for piece in self.pieces]
        top = values.max(axis=1)
        # A piece that is behind counts as far as two of its deviations would take it ahead.
        reach = (np.transpose(deviations) - (top[:, None] - values) / 2).max(axis=1)
        return np.asarray(reach * self.warp.stretch(self.sign * top))

    def covariance(self, x: Array) -> Array:
        """Up to a factor for each piece."""
        z, labels, matrix = self.scale(x), self.piece_of(x), np.zeros((len(x), len(x)))
        for k in np.unique(labels):
            matrix[np.ix_(labels == k, labels == k)] = self.pieces[k].covariance(z[labels == k])
        return matrix

    def on(self, x: Array, y: Array, kept: Array) -> Fit:
        """The same kernels and pieces, on some of the rows."""
        z, t, labels = self.scale(x[kept]), self.sign * self.warp(y[kept]), self.labels[kept]
        pieces = [
            Process(z[labels == k], t[labels == k], piece.kernel)
            for k, piece in enumerate(self.pieces)
            if (labels == k).any()
        ]
        return replace(self, pieces=kept_below(pieces, z, t) if len(pieces) > 1 else pieces)


class Regression:
    """`focus` weighs the rows by how much they matter; `like` is a fit to fewer of them."""

    def __init__(
        self,
        x: Array,
        y: Array,
        focus: Array,
        scales: Sequence[InputScale],
        like: Regression | None,
    ) -> None:
        self._x, self._y, self._focus, self._scales = x, y, focus, scales
        self._order = np.argsort(np.random.default_rng(0).random(len(y)) / focus)
        self._chosen_at: int = like._chosen_at if like else 0
        self._tuned_at: int = like._tuned_at if like else 0
        self._form: Form = like._form if like else Form()
        self._kernel: Kernel = like._kernel if like else Kernel.first(x.shape[1])
        growth = _CHOICE_GROWTH if len(y) > _CHOICE_ROWS / 2 else _TUNING_GROWTH
        if is_due := len(y) >= growth * self._chosen_at:
            self._choose()
        if is_due or len(y) >= _TUNING_GROWTH * self._tuned_at:
            self._tuned_at, is_due = len(y), True
            if not self._chosen_at == len(y) <= _CHOICE_ROWS:
                self._kernel = self._tuned(self._form, _TUNING_ROWS, self._kernel)[1]
        self.fit = smooth = self._smooth(self._form, np.arange(len(y)), None)
        was_creased = like is not None and len(like.fit.pieces) > 1
        has_rows = len(y) >= _ROWS_PER_CREASE_TERM * (x.shape[1] + 2)
        if has_rows and (is_due or was_creased) and self._error(smooth) > _FLAWLESS:
            creased = self._creased(smooth, like.fit if like and was_creased else None)
            if len(creased.pieces) > 1 and self._error(creased) < _CREASE_GAIN * self._error(
                smooth
            ):
                self.fit = creased

    def _error(self, fit: Fit, rows: Array | slice = slice(None)) -> float:
        """The mean root of the errors, which a few wild rows cannot decide."""
        errors = np.abs(fit.left_out - self._y[rows]) / (self._y.std() or 1.0)
        return float(np.average(np.sqrt(errors), weights=self._focus[rows]))

    def _smooth(self, form: Form, rows: Array, starts: Sequence[Kernel] | None) -> Fit:
        """Tuned from these kernels; without any, with the present one."""
        scale, warp = self._scales[form.scale], Warp.of(self._y, form.place)
        z, t = scale(self._x[rows]), warp(self._y[rows])
        process = tuned(z, t, *starts) if starts else Process(z, t, self._kernel)
        return Fit(scale, warp, [process], warp.inverse(process.left_out()), np.zeros(len(t), int))

    def _tuned(self, form: Form, size: int, *starts: Kernel) -> tuple[float, Kernel]:
        rows = self._order[:size]
        fit = self._smooth(form, rows, [replace(k, is_rough=form.is_rough) for k in starts])
        return self._error(fit, rows), fit.pieces[0].kernel

    def _choose(self) -> None:
        """Change one thing at a time, and keep what helps."""
        first, size = Kernel.first(self._x.shape[1]), _CHOICE_ROWS + 2 * self._x.shape[1]
        starts = [self._kernel, first] if self._chosen_at else [first]
        least, self._kernel = self._tuned(self._form, size, *starts)
        self._chosen_at = len(self._y)
        places = [p for p in POLES if not p or Warp.of(self._y, p).side]
        options: dict[str, Any] = {
            "scale": range(len(self._scales)),
            "place": places,
            "is_rough": (False, True),
        }
        for name, values in options.items():
            for form in [replace(self._form, **{name: value}) for value in values]:
                if form != self._form and least > _FLAWLESS:
                    start = self._kernel if self._kernel.ridges.size else first
                    error, kernel = self._tuned(form, size, start)
                    if error < _CLEAR_GAIN * least:
                        least, self._form, self._kernel = error, form, kernel
        dimension = self._x.shape[1]
        if least > _FLAWLESS and 1 < dimension <= min(size, len(self._y)) / _ROWS_PER_RIDGE_TERM:
            plain = self._smooth(self._form, self._order[:size], None).pieces[0]
            error, kernel = self._tuned(self._form, size, plain.with_ridges())
            if error < _RIDGE_GAIN * least:
                self._kernel = kernel

    def _creased(self, smooth: Fit, like: Fit | None) -> Fit:
        warp, z = Warp.of(self._y, 0.0), smooth.scale(self._x)
        known = None if like is None else (like.sign, like.piece_of(self._x))
        sign, labels = partition(smooth.pieces[0], warp(self._y), known)
        t = sign * warp(self._y)
        pieces, labels, left_out = fit_pieces(z, t, labels)
        return Fit(
            smooth.scale,
            warp,
            kept_below(pieces, z, t),
            warp.inverse(sign * left_out),
            labels,
            sign,
        )
