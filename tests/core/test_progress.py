"""The line that shows that a long computation is alive."""

import io
import re
import sys
import threading

import openturns as ot
import pytest

import otrosa
from otrosa.core import progress

from helpers import event_of, run_python, sampled, subset


class Screen(io.StringIO):
    is_terminal = True

    def __init__(self):
        super().__init__()
        self.has_calls = threading.Event()

    def isatty(self):
        return self.is_terminal

    def write(self, text):
        if "model calls" in text:
            self.has_calls.set()
        return super().write(text)


@pytest.fixture
def slow(monkeypatch):
    """Return a screen, and an event whose model waits a little for the count to be shown."""
    screen, calls = Screen(), []

    def model(x):
        calls.append(len(x))
        if sys.stderr is screen and len(calls) == 3:
            screen.has_calls.wait(0.5)
        return x

    monkeypatch.setattr(progress, "_DELAY", 0.0)
    monkeypatch.setattr(progress, "_PERIOD", 0.01)
    monkeypatch.delenv("OTROSA_PROGRESS", raising=False)
    return screen, event_of(ot.PythonFunction(1, 1, func_sample=model), ot.Normal(), 2.0)


@pytest.mark.parametrize("task", ["FailureSampler", "refine", "reassess"])
def test_a_terminal_gets_one_line_that_is_then_cleared(task, slow, monkeypatch):
    screen, event = slow
    run, threads = subset(event, 1000), threading.active_count()
    monkeypatch.setattr(sys, "stderr", screen)
    if task == "FailureSampler":
        sampled(event, 3000)
    elif task == "refine":
        otrosa.refine(run, 40)
    else:
        otrosa.reassess(run, threshold=3.0, maximumCallsNumber=40)
    text = screen.getvalue()
    assert task in text and "\n" not in text and text.endswith(" \r")
    assert set(re.findall(r"of at most (\S+)", text)) == {
        "3,000" if task == "FailureSampler" else "40"
    }
    assert threading.active_count() == threads


@pytest.mark.parametrize("way", ["pipe", "variable", "callback"])
def test_it_can_be_silent(way, slow, monkeypatch):
    screen, event = slow
    screen.is_terminal = way != "pipe"
    monkeypatch.setattr(sys, "stderr", screen)
    if way == "variable":
        monkeypatch.setenv("OTROSA_PROGRESS", "0")
    sampled(event, 3000, **({"ProgressCallback": None} if way == "callback" else {}))
    assert screen.getvalue() == ""


@pytest.mark.processes
def test_a_display_outlives_the_call_that_gives_it_to_openturns():
    script = """
import openturns as ot, otrosa
output = ot.CompositeRandomVector(ot.SymbolicFunction("x", "x"), ot.RandomVector(ot.Normal()))
event = ot.ThresholdEvent(output, ot.Greater(), 1.0)
algorithm = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
algorithm.setProgressCallback(otrosa.ProgressDisplay())
algorithm.run()
"""
    done = run_python("-c", script)
    assert done.returncode == 0 and "spent" in done.stderr
