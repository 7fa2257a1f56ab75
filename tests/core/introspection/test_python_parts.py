import importlib
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import openturns as ot

from otrosa.core.introspection.snapshot import Snapshot, python_pickler


def test_another_thread_keeps_its_own_pickles_meanwhile():
    def round_trip():
        module = importlib.import_module("dill")
        return module.loads(module.dumps([1, 2]))

    former = sys.modules.get("dill")
    with python_pickler(lambda _: b"ours", lambda _: "ours"), ThreadPoolExecutor(1) as pool:
        assert round_trip() == "ours" and pool.submit(round_trip).result() == [1, 2]
    assert former is None or sys.modules["dill"] is former
    assert getattr(sys.modules.get("dill", pickle), "__file__", None)  # no stand-in is left


def test_snapshots_in_many_threads_each_find_their_own_object():
    def held_value(value):
        saved = Snapshot(ot.PythonFunction(1, 1, lambda x: [value]).getEvaluation())
        return saved.python_object(saved.root)([0.0])[0]

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(held_value, range(40))) == list(range(40))
