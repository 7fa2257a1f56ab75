import io
import re
import xml.etree.ElementTree as ET
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot
import pytest
from openturns.viewer import View

import otrosa
from otrosa.display.table import Column, Table
from otrosa.sensitivity.indices.estimator import IndexEstimator

from helpers import bounds, close, event_of, formula, joint, linear_rows, linear_sample, sampled

NAMES = ["débit <b>", r"$\cost$ & co", "_hidden"]


@pytest.fixture(scope="module")
def sampler():
    ot.RandomGenerator.SetSeed(0)
    law = joint(ot.Normal(), ot.Normal(), ot.Poisson(2.0))
    law.setDescription(NAMES)
    return sampled(event_of("a + b", law, 4.5))


def test_the_table(sampler):
    analysis = otrosa.TargetConditionalSensitivity(sampler)
    lines = str(analysis).splitlines()
    assert f"Pf = {sampler.getResult().getProbabilityEstimate():.3e}" in lines[1]
    assert f"size is {analysis.getConditionalSample().getEffectiveSize():,.0f}" in lines[2]
    rows, indices = lines[6:8], list(analysis.getTargetIndices())
    assert len({tuple(i for i, letter in enumerate(row) if letter == "[") for row in rows}) == 1
    for row, k in zip(rows, np.argsort(indices)[::-1]):
        assert row.startswith(NAMES[k]) and f"{indices[k]:.3f}" in row and row.endswith("high")


def test_eleven_inputs_at_a_glance(monkeypatch):
    weights = np.r_[0.0, 0.0, 1.3 ** np.arange(9)]
    x, y = linear_rows(4000, 3.0, weights / np.linalg.norm(weights))
    sample = otrosa.ConditionalSample(x, y, ot.Normal(11), 1.35e-3)
    analysis = otrosa.TargetConditionalSensitivity(sample)
    analysis.setConfidenceLevel(0.9999)
    monkeypatch.delattr(IndexEstimator, "sobol")
    lines = str(analysis).splitlines()
    assert len(lines) <= 22 and max(map(len, lines)) <= 80 and "beta = 3.00" in lines[1]
    assert [line.split()[0] for line in lines[6:10]] == ["X10", "X9", "X8", "X7"]
    assert re.match(r"2 inputs with no significant effect .*X[01] and X[01]", lines[16])


def test_large_numbers_have_no_exponent():
    column = Column("Value", np.array([10160.0, 2.5e6]), None, "value")
    text = Table("", "", "ab", [column, replace(column, kind="plain")], 0.95, []).text()
    assert text.count("10160") == text.count("2500000") == 2


def test_a_frame_has_all_that_the_table_shows(sampler):
    frame = otrosa.TargetConditionalSensitivity(sampler).asDataFrame()
    assert list(frame["Fails if"])[:2] == ["high", "high"] and "Sobol" in frame
    assert frame.attrs["Pf"] == sampler.getResult().getProbabilityEstimate()
    assert frame.attrs["beta"] == pytest.approx(4.5 / 2**0.5, abs=0.02)
    assert frame.attrs["Pf lower"] < frame.attrs["Pf"] < frame.attrs["Pf upper"]
    close(otrosa.FailureModes(sampler).asDataFrame()[f"{NAMES[0]}: Design value"], [2.25], 0.06)


def test_a_mode_is_named_by_its_limit():
    x = ot.RandomVector(ot.Normal(2))
    limits = {"flood": ("a", 2.6), "wind": ("b", 3.0)}
    events = [
        ot.ThresholdEvent(ot.CompositeRandomVector(formula("a b", text), x), ot.Greater(), level)
        for text, level in limits.values()
    ]
    for event, name in zip(events, limits):
        event.setName(name)
    modes = otrosa.FailureModes(sampled(ot.UnionEvent(events)))
    assert list(modes.asDataFrame().Limits) == ["flood", "wind"]
    assert str(modes).index("Mode 0, flood") < str(modes).index("Mode 1, wind")


def test_the_summary():
    analysis = otrosa.TargetConditionalSensitivity(linear_sample(1000))
    summary = analysis.getSummary()
    assert list(summary.getDescription())[3:6] == [
        "Conditional",
        "Conditional lower",
        "Conditional upper",
    ]
    expected = analysis.getConditionalIndices(), *bounds(analysis.getConditionalIndicesInterval())
    close(np.array(summary)[:, 3:6], np.transpose(expected), 0)


def test_names_stay_text_in_html(sampler):
    page = ET.fromstring(otrosa.TargetConditionalSensitivity(sampler)._repr_html_())
    assert {"".join(row[0].itertext()) for row in page.find("table/tbody")} >= set(NAMES[:2])
    assert page.find("table//b") is None
    widths = [re.search(r"\d+", bar.get("style"))[0] for bar in page.findall("table//td/div")]
    assert int(widths[0]) > 3 * int(widths[1])  # The target index is far above the conditional.


def texts_of(graph):
    """Render the graph, and return the texts that it shows."""
    figure = View(graph).getFigure()
    figure.savefig(io.BytesIO())
    texts = [text.get_text().replace(r"\$", "$").strip() for text in figure.findobj(plt.Text)]
    plt.close(figure)
    return texts


def test_every_graph_renders_with_awkward_names(sampler):
    analysis = otrosa.TargetConditionalSensitivity(sampler)
    for graph in (analysis.drawIndices(), analysis.drawIndicesAgainstThreshold()):
        assert set(NAMES) <= set(texts_of(graph))
    assert NAMES[2] in texts_of(analysis.drawTargetAgainstConditional())
    for name in NAMES:
        assert name in texts_of(analysis.drawDensity(name))
        assert any(
            text.startswith("Rank of") and text.endswith(name)
            for text in texts_of(analysis.drawCopula(name))
        )
    assert "Model calls" in texts_of(sampler.drawProgress())


def test_the_graph_holds_the_indices():
    analysis = otrosa.TargetConditionalSensitivity(linear_sample(1000))
    drawn = next(
        each for each in analysis.drawIndices().getDrawables() if each.getLegend() == "Target"
    )
    close(np.array(drawn.getData())[:, 0], sorted(analysis.getTargetIndices(), reverse=True), 0)


def test_many_inputs_show_the_strongest():
    weights = 0.8 ** np.arange(60)[::-1]
    x, y = linear_rows(1000, 3.0, weights / np.linalg.norm(weights))
    analysis = otrosa.TargetConditionalSensitivity(otrosa.ConditionalSample(x, y, ot.Normal(60)))
    shown = [text for text in texts_of(analysis.drawIndices()) if text.startswith("X")]
    assert len(shown) == 20 and shown[0] == "X59"
    assert "X59" in texts_of(analysis.drawTargetAgainstConditional())


def test_the_graphs_of_a_decision(sampler):
    analysis = otrosa.TargetConditionalSensitivity(sampler)
    for name in NAMES:
        assert name in texts_of(analysis.drawFragility(name))
    for graph in (
        analysis.drawValueOfInformation(1e6, 1e8),
        otrosa.FailureModes(sampler).drawImportanceFactors(),
        otrosa.PerturbedLawSensitivity(sampler).drawProbabilityAgainstShift("Mean"),
    ):
        assert set(NAMES) <= set(texts_of(graph))
