"""How often a report states a wrong order of the inputs."""

import itertools
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import otrosa
from otrosa.api.report.sentences import findings

from page import detail, fresh_seeds, section

ORDERS = {
    "6, close": [1.0, 0.95, 0.9, 0.6, 0.55, 0.0],
    "4, equal": [1.0] * 4,
    "20, of which 14 are 0": [1.0, 0.8, 0.7, 0.4, 0.3, 0.2] + [0.0] * 14,
}


def stated_orders(coefficients, size, seed):
    """By index: whether a lead is stated, whether it is wrong, and whether any order is."""
    x = np.random.default_rng(seed).standard_normal((size, len(coefficients)))
    names = [f"x{i}_" for i in range(len(coefficients))]
    table = pd.DataFrame(x, columns=names).assign(y=x @ coefficients / np.linalg.norm(coefficients))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sample = otrosa.ConditionalSample.FromTable(table, "y", ">", 1.65)
        shown = otrosa.TargetConditionalSensitivity(sample)._full_table()
    found, strengths = [], np.abs(coefficients)  # every index grows with the coefficient
    for column in (c for c in shown.columns if c.title in ("Target", "Conditional")):
        text = findings(replace(shown, columns=[column]))[0]
        lead = text.partition(". ")[0]
        named = np.array([name in lead for name in names])
        low, high = column.bounds.T
        is_reversed = (low[:, None] > high) & (strengths[:, None] <= strengths)
        is_wrong = named.any() and not named[strengths == strengths.max()].all()
        found.append([named.any(), is_wrong, is_reversed.any()])
    return found


def sections(pool, effort):
    seeds, worst = fresh_seeds(5 * effort.seeds), 0.0
    for (name, coefficients), size in itertools.product(ORDERS.items(), (1000, 4000)):
        runs = np.array(list(pool.map(partial(stated_orders, coefficients, size), seeds)))
        stated, *wrong = runs.mean(axis=0).T
        detail(f"{name}, {size} runs", f"Stated {stated}, wrong lead and pair {wrong}")
        worst = max(worst, np.max(wrong))
    text = f"""A report only ranks inputs whose intervals lie apart. On tables of 1,000 or 4,000
    runs of linear models with close or equal coefficients, over {len(seeds)} seeds, the worst
    rate of a wrong leader or of a pair in the wrong order was {worst:.0%}."""
    return [section("", text)]
