"""One run of active learning, from the first design to the weighted rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Array
from ..calls.budget import BudgetedModel, Stopped
from ..problem.weighted import WeightedDraws
from ..search.explorer import Explorer
from .doubt import Doubt, assess, most_telling, pilot_run, proposal_around, spread_out
from .kriging import Standardizer, Surrogate

_GOOD_BORDER, _GOOD_INSIDE = 0.005, 0.01
_CONFIRMATIONS = 3
_FIRST_INDEX = 4.8
_JACKKNIFE = 5
_FINAL_ROWS = 40000


class Learner:
    """One run: a first design, batches of enrichment, then the sample."""

    def __init__(self, model: BudgetedModel, known: tuple[Array, Array] | None) -> None:
        self._model, self._explorer = model, Explorer(model)
        dimension, space = self._explorer.dimension, self._explorer.space
        self._x: Array = known[0] if known else np.empty((0, dimension))
        self._values: Array = known[1] if known else np.empty((0, model.problem.width))
        if self._values.shape[1] != model.problem.width:
            raise ValueError(
                "Call setOutputFunction before setInitialDesign, whose outputs then include it."
            )
        if len(self._x) + model.remaining < dimension + 8:
            raise ValueError(
                f"A surrogate of {dimension} inputs needs at least {dimension + 8} evaluations: "
                "raise the budget with setMaximumCallsNumber."
            )
        self._u = space.to_gaussian(self._x, model.rng) if known else self._x
        self._surprises: list[float] = []
        # Ordinary designs stay near the centre: only the far points count toward the first one.
        far = int((np.abs(self._u).max(axis=1, initial=0) > 3).sum())
        size = min(
            12 + 4 * dimension - far, max(model.remaining // 3, dimension + 8 - len(self._x))
        )
        if size > 0:
            size = model.whole_blocks(size, model.remaining // 2)
            self._evaluate(spread_out(self._explorer, self._u, size, _FIRST_INDEX))
        scale = Standardizer.of(space.to_physical(model.rng.standard_normal((2000, dimension))))
        self._refit(Surrogate(self._x, self._values, scale))

    def _evaluate(self, u: Array) -> tuple[Array, Array]:
        points = self._explorer.evaluate(u)
        self._u, self._x = np.vstack([self._u, u]), np.vstack([self._x, points.x])
        self._values = np.vstack([self._values, points.values])
        return points.x, points.values

    def _refit(self, surrogate: Surrogate) -> None:
        self.surrogate, self._pilot = surrogate, pilot_run(self._model, surrogate)
        recent = self._surprises[-24:]
        inflation = float(np.clip(np.sqrt(np.mean(recent)) if recent else 1, 1, 10))
        self.doubt: Doubt = assess(self._explorer, surrogate, self._pilot, inflation)
        self._explorer.note(self._pilot.probability or 0.0 if self._pilot else 0.0)

    def learn(self) -> str:
        """Enrich until the surrogate is good enough; returns what stopped that, if anything."""
        model, streak = self._model, 0
        while streak < _CONFIRMATIONS:
            if not model.remaining:
                return "the budget ran out"
            size = min(
                model.settings.block_size or max(8, model.settings.budget // 40), model.remaining
            )
            u = most_telling(self._explorer, self.surrogate, self.doubt, size - size // 4)
            telling = len(u)
            # The others go where nothing is known: they may find a mode that no doubt points to.
            reach = self.doubt.index + (
                0.7 if self._pilot else 3 * model.calls / model.settings.budget
            )
            u = np.vstack(
                [u, spread_out(self._explorer, np.vstack([self._u, u]), size - telling, reach)]
            )
            try:
                x, values = self._evaluate(u)
            except Stopped as stop:
                return str(stop)
            with np.errstate(invalid="ignore"):  # infinite outputs
                errors = (values - self.surrogate.mean(x)) / (self.surrogate.deviation(x) + 1e-300)
            self._surprises += (
                np.square(np.clip(np.nan_to_num(errors[:telling]), -20, 20)).max(axis=1).tolist()
            )
            self._refit(Surrogate(self._x, self._values, self.surrogate.scale, self.surrogate))
            streak = (
                streak + 1
                if self.doubt.border < _GOOD_BORDER and self.doubt.inside < _GOOD_INSIDE
                else 0
            )
        return ""

    def conclude(self, cause: str) -> WeightedDraws:
        """One set of weighted rows, read by the surrogate and by its jackknife variants."""
        model, explorer, surrogate = self._model, self._explorer, self.surrogate
        pilot = pilot_run(model, surrogate, 30000)
        if not model.policy.failed(self._values).any():
            raise Stopped(f"{cause or 'the search ended'} before any true call failed,")
        if pilot is None:
            raise Stopped(f"{cause} before the surrogate learnt any failure domain,")
        proposal = proposal_around(explorer, pilot)
        u = proposal.draw(_FINAL_ROWS, model.rng)
        x, ratios = explorer.space.to_physical(u), np.exp(-proposal.log_ratio(u))
        mean = surrogate.mean(x)

        def read(values: Array) -> WeightedDraws:
            terms = ratios * model.policy.failed(values)
            error = float(terms.std() / np.sqrt(len(terms)) / max(terms.mean(), 1e-300))
            probability = min(float(terms.mean()), 1.0) if pilot.probability != 1 else 1.0
            draws = WeightedDraws(
                x,
                model.policy.outputs(values),
                terms,
                None,
                probability,
                error,
                model.problem.threshold,
            )
            return replace(draws, output_name=model.problem.output_name).select(terms > 0)

        groups = model.rng.permutation(len(surrogate.x)) % _JACKKNIFE
        gaps = (surrogate.without(groups == k).mean(x) - mean for k in range(_JACKKNIFE))
        main, variants = read(mean), [read(mean + np.sqrt(_JACKKNIFE - 1) * gap) for gap in gaps]
        shifts = np.array([variant.probability for variant in variants]) / main.probability - 1
        error = np.sqrt(
            main.relative_error**2 + np.square(shifts).mean() + min(self.doubt.border, 1) ** 2 / 4
        )
        usable = tuple(variant for variant in variants if len(variant.inputs) >= 100)
        return replace(
            model.declared(main, mean[model.policy.failed(mean) & (ratios > 0)]),
            relative_error=float(error),
            nominal=pilot.nominal,
            levels=pilot.levels,
            variants=usable,
        )
