"""Graphs of a probability against an input, or against a change of its law."""

from collections.abc import Sequence

import numpy as np
import openturns as ot

from .._arrays import Array
from .._compat import new_graph
from .._messages import in_full
from .drawables import COLORS, GREY, cloud, curve, legend_room, plain, set_box, wrapped

_MARGIN = 0.04  # of the horizontal axis
_DECADES = 3  # shown below the highest point, at least
_FLOOR = 30.0  # below the least sure point, on a logarithmic axis


def draw_shifts(
    kind: str, steps: Array, table: Array, names: Sequence[str], is_absolute: bool
) -> ot.Graph:
    """`table` holds, by input and step, a probability and its bounds."""
    x = steps if kind == "Mean" else np.exp(steps)
    across = (
        "Shift of the mean, in standard deviations" if kind == "Mean" else "Factor on the spread"
    )
    height = "Probability" if is_absolute else "Factor on the probability"
    graph = new_graph(f"What if an input's {kind.lower()} changed", across, height, "center right")
    for k, (name, rows) in enumerate(zip(names, table)):
        color = COLORS[k % len(COLORS)]
        graph.add(curve(x, rows[:, 0], color, wrapped(name), 2))
        for place, bounds in zip(x, rows[:, 1:]):
            graph.add(curve([place] * 2, bounds, color))
    graph.setLogScale(ot.GraphImplementation.LOGY)
    span = np.ptp(x)
    ends = x[0] - _MARGIN * span, x[-1] + (_MARGIN + legend_room(names)) * span
    set_box(graph, ends, (table.min() / 2 + 1e-300, 2 * table.max()))
    return graph


def draw_fragility(
    name: str, values: Array, table: Array, probability: float, is_discrete: bool
) -> ot.Graph:
    """`table` holds, by value, a probability and its bounds."""
    sure = table[table[:, 1] > 0, 0]
    floor = min(sure.min(initial=probability) / _FLOOR, table[:, 0].max() / 10**_DECADES)
    shown = np.maximum(table, floor / 2)
    side = "lower right" if table[-1, 0] >= table[0, 0] else "lower left"
    graph = new_graph("Fragility", plain(name), "Probability of failure given that value", side)
    if is_discrete:
        for value, bounds in zip(values, shown[:, 1:]):
            graph.add(curve([value] * 2, bounds, COLORS[0]))
        graph.add(cloud(values, shown[:, 0], COLORS[0], "Estimate and interval"))
    else:
        graph.add(curve(values, shown[:, 0], COLORS[0], "Estimate", 2))
        graph.add(curve(values, shown[:, 1], COLORS[0], "Interval", style="dotted"))
        graph.add(curve(values, shown[:, 2], COLORS[0], style="dotted"))
    ends = np.array([values[0], values[-1]]) + _MARGIN * (np.ptp(values) or 1) * np.array([-1, 1])
    graph.add(curve(ends, [probability] * 2, GREY, "Pf", style="dashed"))
    graph.setLogScale(ot.GraphImplementation.LOGY)
    set_box(graph, (ends[0], ends[1]), (floor, 2 * table.max()))
    return graph


def draw_design(
    name: str, table: Array, target: float, value: float, bounds: Sequence[float]
) -> ot.Graph:
    """`table` holds values, and the reliability index at each."""
    across = plain(name[:1].upper() + name[1:])
    graph = new_graph("The design for the target", across, "Reliability index", "lower right")
    ends = table[[0, -1], 0]
    graph.add(curve(table[:, 0], table[:, 1], COLORS[0], "On the surrogate", 2))
    graph.add(curve(ends, [target] * 2, GREY, f"Target, {target:g}"))
    graph.add(curve(bounds, [target] * 2, COLORS[1], "", 4))
    graph.add(cloud([value], [target], COLORS[1], f"Design, {in_full(value, 4)}"))
    span, low, high = np.ptp(ends), min(table[:, 1].min(), target), max(table[:, 1].max(), target)
    set_box(graph, (ends[0] - _MARGIN * span, ends[1] + _MARGIN * span), (low - 0.3, high + 0.3))
    return graph
