"""The target and conditional indices of Derennes, Morio and Simatos, from one sample."""

from __future__ import annotations

import contextlib
import copy
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from .._arguments import as_choice, as_column_index, as_count, as_matrix, as_real, as_vector
from .._arrays import Array, to_point, to_sample
from .._compat import class_name
from .._messages import Message, UndefinedResultError, warn
from .._progress import waiting
from ..conditional.columns import as_inputs, check_same_index
from ..conditional.contents import Contents
from ..conditional.sample import ConditionalSample, contents_of, sample_of
from ..decision.advice import contrary_in_words
from ..decision.fragility import fragility
from ..display import graphs, law_graphs
from ..display.curves import draw_fragility
from ..display.table import SIDE_TITLE, Column, Table
from ..divergence.estimate import Estimate, widened
from ..divergence.functions import Divergence, TotalVariation, as_divergence, from_plain
from ..harvest.design import check_follows_law
from ..indices.diagnostics import caveats_of, unresolved
from ..indices.estimator import IndexEstimator
from ..indices.fits import fitted_copula, fitted_density
from ..indices.paper_estimator import PaperEstimator
from ..law.blocks import is_independent
from ..law.marginals import off_support, onto_support
from ..problem.weighted import WeightedDraws
from .presentation import IndexAnalysis, SampleAnalysis, as_interval, column_of, interval_of

ESTIMATORS = {"Adaptive": IndexEstimator, "Paper": PaperEstimator}
_KINDS = {
    "Target": "target",
    "Conditional": "conditional",
    "Sobol": "sobol",
    "Global": "nominal",
    "Unnormalised": "unnormalized",
}
_SHOWN = (0.005, 0.995)  # levels between which a fragility curve is drawn
_CURVE_POINTS = 60


class TargetConditionalSensitivity(SampleAnalysis, IndexAnalysis):
    """Which inputs decide whether the system fails, and which decide how badly.

    The model is never called, so a plain run of OpenTURNS is covered only in the failure modes
    that it met: :func:`refine` checks it. Indices are computed on first request. An index that the
    source cannot give raises :class:`UndefinedResultError` with the reason; the table then shows
    the others. :doc:`/theory/definitions` has the formulas.

    Parameters
    ----------
    source : ConditionalSample, or whatever :meth:`ConditionalSample.Harvest` takes
        The failure rows, or a finished run that holds them.

    Raises
    ------
    TypeError, ValueError
        If the source gives no valid failure rows. The message says why.

    Examples
    --------
    >>> import openturns as ot, otrosa
    >>> ot.RandomGenerator.SetSeed(0)
    >>> sampler = otrosa.FailureSampler(otrosa.usecases.Toy().event)
    >>> sampler.run()
    >>> analysis = otrosa.TargetConditionalSensitivity(sampler)
    >>> [round(index, 1) for index in analysis.getTargetIndices()]
    [1.0, 0.0]
    >>> [round(index, 1) for index in analysis.getConditionalIndices()]
    [0.1, 0.8]
    """

    def __init__(self, source: Any) -> None:
        self._divergence: Divergence = TotalVariation()
        self._method = "Adaptive"
        self._start_from(contents_of(source))

    def _start_from(self, contents: Contents) -> None:
        self._contents, self._names = contents, contents.names
        self._estimators: list[IndexEstimator] = []
        self._computed: dict[str, list[Estimate]] = {}
        self._levels: list[TargetConditionalSensitivity] = []
        self._is_level = False

    @property
    def _estimator(self) -> IndexEstimator:
        if not self._estimators:
            main = ESTIMATORS[self._method](self._contents)
            self._estimators = [main, *map(main.on, self._contents.draws.variants)]
            self._warn(self._caveats())
        return self._estimators[0]

    def _caveats(self) -> list[Message]:
        estimator = self._estimator
        found = [
            c for kind, each in self._computed.items() for c in unresolved(kind, each, self._names)
        ]
        return [*caveats_of(self._contents), *estimator.caveats, *found]

    def _warn(self, caveats: list[Message]) -> None:
        if not self._is_level:  # A level is small by design, and its intervals show it.
            warn(*caveats)

    def _estimates(self, kind: str) -> list[Estimate]:
        if kind not in self._computed:
            estimators = [self._estimator, *([] if kind == "Global" else self._estimators[1:])]
            with waiting(f"the {kind.lower()} indices"):
                main, *variants = (
                    getattr(estimator, _KINDS[kind])(self._divergence) for estimator in estimators
                )
            share = 0.0 if kind == "Global" else self._contents.draws.errors.missing_share
            self._computed[kind] = [widened(*each).lacking(share) for each in zip(main, *variants)]
            self._warn(unresolved(kind, main, self._names))
        return self._computed[kind]

    def _interval(self, kind: str) -> ot.Interval:
        if self._method == "Paper":
            raise UndefinedResultError(
                "The paper's estimator gives no intervals: use setEstimator('Adaptive')."
            )
        return super()._interval(kind)

    def _column(self, kind: str) -> Column:
        column = super()._column(kind)
        return replace(column, bounds=None) if self._method == "Paper" else column

    def _at_level(self, level: WeightedDraws) -> TargetConditionalSensitivity:
        analysis = copy.copy(self)
        analysis._start_from(self._contents.with_draws(level))
        analysis._is_level = True
        return analysis

    def _state(self) -> tuple[Any, ...]:
        return self.getConditionalSample(), self._level, self._divergence.plain, self._method

    def _restore(self, *state: Any) -> None:
        sample, self._level, divergence, self._method = state
        self._divergence = from_plain(divergence)
        self._start_from(contents_of(sample))

    def _graphs(self) -> list[ot.Graph]:
        has_output = self._contents.positive.has_varying_outputs
        return [self.drawTargetAgainstConditional() if has_output else self.drawIndices()]

    def _table(self) -> Table:
        return self._table_of(["Target", "Conditional"])

    def _full_table(self) -> Table:
        nominal = self._contents.draws.nominal
        has_global = nominal and nominal.outputs is not None and self._method != "Paper"
        return self._table_of(["Target", "Conditional", "Sobol", *["Global"] * bool(has_global)])

    def _table_of(self, kinds: list[str]) -> Table:
        columns, reasons = [], []
        for kind in kinds:
            try:
                columns.append(self._column(kind))
            except UndefinedResultError as reason:
                if kind == "Target":
                    raise
                reasons.append(str(reason))
        method = self._divergence.name + ", the paper's estimator" * (self._method == "Paper")
        title = f"Target and conditional sensitivity ({method})"
        table = self._tabled(title, self._names, columns, *reasons)
        if self._method == "Paper":
            return table
        sides = zip(self._estimator.sides(self._level), columns[0].size_bounds[:, 0])
        return replace(table, words={SIDE_TITLE: [side if low > 0 else "" for side, low in sides]})

    def _glance(self) -> Table:
        table = self._table()
        law, sides = self._contents.distribution, table.words.get(SIDE_TITLE, ())
        if is_independent(law) or class_name(law.getCopula()) == "NormalCopula":
            lines = contrary_in_words(self._contents, sides, self._level)
        else:  # Under other copulas, derivatives would take much longer than the indices.
            lines = ["The inputs are dependent, so PerturbedLawSensitivity says what to change."]
        return replace(table, findings=lines).at_a_glance()

    def setDivergence(self, divergence: Any) -> None:
        """Choose how laws are compared, for all indices but Sobol's.

        Parameters
        ----------
        divergence : str, ot.Function or callable
            ``"TotalVariation"`` (default), ``"KullbackLeibler"``, ``"ReverseKullbackLeibler"``,
            ``"Hellinger"``, ``"ChiSquare"``, or a convex phi of the density ratio with
            phi(1) = 0.

        Raises
        ------
        ValueError
            If the name is unknown, or phi is not such a function.
        """
        self._divergence, self._computed, self._levels = as_divergence(divergence), {}, []

    def setEstimator(self, estimator: str) -> None:
        """Choose how the indices are estimated.

        Parameters
        ----------
        estimator : {"Adaptive", "Paper"}
            ``"Adaptive"`` is the default. The paper's estimator fits three moments per axis. It is
            there for comparison: it is less accurate, and gives no intervals.

        Raises
        ------
        ValueError
            If the name is unknown.
        """
        self._method = as_choice(estimator, "estimator", list(ESTIMATORS))
        self._start_from(self._contents)

    def setNominalSample(self, inputSample: Any, outputSample: Any) -> None:
        """Base the global indices on an ordinary sample of the inputs and the output.

        Parameters
        ----------
        inputSample : ot.Sample, array, list or data frame
            Independent draws of the inputs' law, failed or not, in physical space.
        outputSample : ot.Sample, array, list or data frame
            One output per row.

        Raises
        ------
        ValueError
            If the sizes differ, the rows do not follow the law, or a tilted sample has its own.
        """
        inputs = as_inputs(inputSample, self._contents.distribution, self._names)
        outputs = as_vector(outputSample, "outputSample", len(inputs), "inf")
        check_same_index(inputSample, outputSample)
        draws = self._contents.draws
        if draws.nominal is not None and draws.nominal.tilt is not None:
            raise ValueError(
                "This tilted sample has its own nominal rows: use GlobalSensitivity for others."
            )
        check_follows_law(self._contents.distribution, self._names, inputs)
        nominal = WeightedDraws(inputs, outputs, np.ones(len(inputs)))
        self._start_from(self._contents.with_draws(replace(draws, nominal=nominal)))

    def getConditionalSample(self) -> ConditionalSample:
        """The sample under analysis."""
        return sample_of(self._contents)

    def getTargetIndices(self) -> ot.PointWithDescription:
        """How far failure moves each input's law: the paper's eta bar."""
        return self._point("Target")

    def getTargetIndicesInterval(self) -> ot.Interval:
        """Confidence intervals of :meth:`getTargetIndices`."""
        return self._interval("Target")

    def getConditionalIndices(self) -> ot.PointWithDescription:
        """How much the output depends on each input, given failure: the paper's delta f."""
        return self._point("Conditional")

    def getConditionalIndicesInterval(self) -> ot.Interval:
        """Confidence intervals of :meth:`getConditionalIndices`."""
        return self._interval("Conditional")

    def getIndicatorSobolIndices(self) -> ot.PointWithDescription:
        """The first-order Sobol indices of the failure indicator, or of w(Y)."""
        return self._point("Sobol")

    def getIndicatorSobolIndicesInterval(self) -> ot.Interval:
        """Confidence intervals of :meth:`getIndicatorSobolIndices`."""
        return self._interval("Sobol")

    def getUnnormalizedTargetIndices(self) -> ot.PointWithDescription:
        """Each input's dependence with the failure indicator, or with w(Y): the paper's eta."""
        return self._point("Unnormalised")

    def getUnnormalizedTargetIndicesInterval(self) -> ot.Interval:
        """Confidence intervals of :meth:`getUnnormalizedTargetIndices`."""
        return self._interval("Unnormalised")

    def getGlobalIndices(self) -> ot.PointWithDescription:
        """Borgonovo's delta in nominal operation, from the run's first level."""
        return self._point("Global")

    def getGlobalIndicesInterval(self) -> ot.Interval:
        """Confidence intervals of :meth:`getGlobalIndices`."""
        return self._interval("Global")

    def getDensity(self, marginal: int | str) -> ot.Distribution:
        """The fitted law of an input given failure.

        Parameters
        ----------
        marginal : str or int
            The input's name, or its position from 0.

        Returns
        -------
        ot.Distribution
            In the input's own unit.

        Raises
        ------
        ValueError
            If there is no such input.
        """
        column = as_column_index(marginal, self._names)
        density = fitted_density(self._estimator, column)
        density.setDescription([self._names[column]])
        return density

    def getCopula(self, marginal: int | str) -> ot.Distribution:
        """The fitted copula of an input and the output given failure.

        Parameters
        ----------
        marginal : str or int
            The input's name, or its position from 0.

        Returns
        -------
        ot.Distribution
            On the unit square: the input's rank, then the output's.

        Raises
        ------
        ValueError
            If there is no such input.
        UndefinedResultError
            If the sample has no scalar output.
        """
        return fitted_copula(self._estimator, as_column_index(marginal, self._names))

    def drawTargetAgainstConditional(self) -> ot.Graph:
        """Each input as a point: whether the system fails across, how badly upward."""
        return graphs.draw_map(self._column("Target"), self._column("Conditional"), self._names)

    def drawDensity(self, marginal: int | str) -> ot.Graph:
        """An input's law before failure, its rows given failure, and their fit.

        Parameters
        ----------
        marginal : str or int
            The input's name, or its position from 0.

        Returns
        -------
        ot.Graph

        Raises
        ------
        ValueError
            If there is no such input.
        """
        column, estimator = as_column_index(marginal, self._names), self._estimator
        law = estimator.distribution.getMarginal(column)
        values, fit = estimator.draws.inputs[:, column], self.getDensity(column)
        return law_graphs.draw_density(
            self._names[column], law, values, estimator.rows.weights, fit
        )

    def drawCopula(self, marginal: int | str) -> ot.Graph:
        """The ranks of an input and the output given failure, under their fitted density.

        Parameters
        ----------
        marginal : str or int
            The input's name, or its position from 0.

        Returns
        -------
        ot.Graph

        Raises
        ------
        ValueError
            If there is no such input.
        UndefinedResultError
            If the sample has no scalar output.
        """
        column, rows = as_column_index(marginal, self._names), self._estimator.rows
        fit = self.getCopula(column)
        names = self._names[column], self._contents.draws.output_name
        return law_graphs.draw_copula(
            names, (rows.ranks[column], rows.ranks[-1]), rows.weights, fit
        )

    def _event_rows(self, purpose: str) -> tuple[Contents, float]:
        contents = self._estimator.contents
        if contents.draws.tilt is not None:
            raise UndefinedResultError(f"{purpose} belong to an event, not to a weight function.")
        return contents, contents.draws.require_probability(purpose)

    def computeFragility(self, marginal: int | str, values: Any) -> ot.Sample:
        """The probability of failure given each of these values of one input.

        The other inputs follow their law given it. Where the rows are too few, the lower bound is
        0, and the estimate is the nearest one that they support.

        Parameters
        ----------
        marginal : str or int
            The input's name, or its position from 0.
        values : float, or sequence of float
            In the input's own unit.

        Returns
        -------
        ot.Sample
            A row per value: the probability, then its two bounds.

        Raises
        ------
        ValueError
            If there is no such input, or its law cannot take a value.
        UndefinedResultError
            If Pf is unknown, or a weight function stands in place of the event.
        """
        column = as_column_index(marginal, self._names)
        contents = self._event_rows("Fragility curves")[0]
        places = as_matrix(np.atleast_1d(values), "values")
        law = contents.distribution.getMarginal(column)
        if min(places.shape) > 1:
            raise ValueError(
                f"values must be a list of values of one input, got shape {places.shape}."
            )
        if (outside := off_support(law, places.ravel(), None)).any():
            raise ValueError(
                f"Input {self._names[column]} cannot take the value "
                f"{places.ravel()[outside][0]:g}: give values within the support of its law."
            )
        table = fragility(contents, column, places.ravel(), self._level)
        return to_sample(table, ["probability", "lower", "upper"])

    def drawFragility(self, marginal: int | str) -> ot.Graph:
        """:meth:`computeFragility`, over the input's usual values and those of failure.

        Parameters
        ----------
        marginal : str or int
            The input's name, or its position from 0.

        Returns
        -------
        ot.Graph

        Raises
        ------
        ValueError
            If there is no such input.
        UndefinedResultError
            If Pf is unknown, or a weight function stands in place of the event.
        """
        column = as_column_index(marginal, self._names)
        contents, probability = self._event_rows("Fragility curves")
        law, rows = contents.distribution.getMarginal(column), contents.positive.inputs[:, column]
        ends = [*(law.computeQuantile(level)[0] for level in _SHOWN), *np.quantile(rows, _SHOWN)]
        values = np.unique(onto_support(law, np.linspace(min(ends), max(ends), _CURVE_POINTS)))
        table = np.array(self.computeFragility(column, values))
        return draw_fragility(self._names[column], values, table, probability, law.isDiscrete())

    def _information(self, repair: float, failure: float) -> list[Estimate]:
        costs = as_real(repair, "repairCost", 0), as_real(failure, "failureCost", 0)
        self._event_rows("Values of information")
        return [widened(*each) for each in zip(*(e.information(costs) for e in self._estimators))]

    def computeValueOfInformation(
        self, repairCost: float, failureCost: float
    ) -> ot.PointWithDescription:
        """What learning each input exactly would save, in the unit of the costs.

        The choice is between a repair, which prevents failure, and the risk of that failure.

        Parameters
        ----------
        repairCost : float
            The cost of a repair that prevents failure, in any unit.
        failureCost : float
            The cost of a failure, in the same unit.

        Returns
        -------
        ot.PointWithDescription
            The expected saving for each input.

        Raises
        ------
        ValueError
            If a cost is not positive.
        UndefinedResultError
            If Pf is unknown, or a weight function stands in place of the event.
        """
        return to_point(
            [each.point() for each in self._information(repairCost, failureCost)], self._names
        )

    def computeValueOfInformationInterval(
        self, repairCost: float, failureCost: float
    ) -> ot.Interval:
        """Confidence intervals of :meth:`computeValueOfInformation`.

        Parameters
        ----------
        repairCost, failureCost : float
            As in that method.

        Returns
        -------
        ot.Interval
            Two bounds for each input, in the unit of the costs.

        Raises
        ------
        ValueError
            If a cost is not positive.
        UndefinedResultError
            If Pf is unknown, or a weight function stands in place of the event.
        """
        return interval_of(self._information(repairCost, failureCost), self._level)

    def drawValueOfInformation(
        self, repairCost: float, failureCost: float, maximumNumber: int = 20
    ) -> ot.Graph:
        """:meth:`computeValueOfInformation`, with its intervals.

        Parameters
        ----------
        repairCost, failureCost : float
            As in that method.
        maximumNumber : int, default 20
            The most inputs to show, the strongest first.

        Returns
        -------
        ot.Graph

        Raises
        ------
        ValueError
            If a cost is not positive.
        UndefinedResultError
            If Pf is unknown, or a weight function stands in place of the event.
        """
        column = column_of("Value", self._information(repairCost, failureCost), self._level)
        table = Table("Value of information", "", self._names, [column], self._level, [])
        return graphs.draw_indices(
            table, as_count(maximumNumber, "maximumNumber"), "Expected saving"
        )

    def _level_columns(self, kind: str) -> tuple[Array, list[Column]]:
        """Threshold and probability by level, and the indices there."""
        as_choice(kind, "kind", ("Target", "Conditional", "Sobol"))
        draws, final = self._contents.draws, self._column(kind)
        if not draws.levels or draws.threshold is None:
            raise UndefinedResultError(
                "This source has no levels of a scalar output. They come with a threshold event "
                "and SubsetSampling, plain Monte Carlo, FailureSampler or AdaptiveSMC."
            )
        if not self._levels:
            self._levels = [self._at_level(level) for level in draws.levels]
        found = []
        for level, analysis in zip(draws.levels, self._levels):
            analysis._level = self._level
            with contextlib.suppress(UndefinedResultError):  # too few distinct rows
                found.append((level, analysis._column(kind)))
        found.append((draws, final))
        return np.array([(d.threshold, d.probability) for d, _ in found]), [c for _, c in found]

    def getIndicesAgainstThreshold(self, kind: str = "Target") -> ot.Sample:
        """The indices at each level of the run, mildest first and the event's last.

        Parameters
        ----------
        kind : {"Target", "Conditional", "Sobol"}, default "Target"
            The index to follow.

        Returns
        -------
        ot.Sample
            A row per level: its threshold, its probability, then the index of each input.

        Raises
        ------
        UndefinedResultError
            If the source has no levels of a scalar output.
        """
        levels, columns = self._level_columns(kind)
        table = np.c_[levels, [column.values for column in columns]]
        return to_sample(table, ["threshold", "probability", *self._names])

    def getIndicesAgainstThresholdInterval(self, kind: str = "Target") -> list[ot.Interval]:
        """Confidence intervals of :meth:`getIndicesAgainstThreshold`.

        Parameters
        ----------
        kind : {"Target", "Conditional", "Sobol"}, default "Target"
            The index to follow.

        Returns
        -------
        list of ot.Interval
            One for each level, with two bounds for each input.

        Raises
        ------
        UndefinedResultError
            If the source has no levels of a scalar output.
        """
        columns = self._level_columns(kind)[1]
        self._interval(kind)
        return [as_interval(column.bounds) for column in columns if column.bounds is not None]

    def drawIndicesAgainstThreshold(self, kind: str = "Target", maximumNumber: int = 8) -> ot.Graph:
        """The strongest inputs' indices on the way to failure, with their intervals.

        Parameters
        ----------
        kind : {"Target", "Conditional", "Sobol"}, default "Target"
            The index to follow.
        maximumNumber : int, default 8
            The most inputs to show, the strongest first.

        Returns
        -------
        ot.Graph

        Raises
        ------
        UndefinedResultError
            If the source has no levels of a scalar output.
        """
        most = as_count(maximumNumber, "maximumNumber")
        levels, columns = self._level_columns(kind)
        return graphs.draw_against_threshold(
            levels[:, 0], columns, self._names, self._contents.draws.output_name, most
        )
