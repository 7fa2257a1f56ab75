import pickle
import warnings

import numpy as np
import openturns as ot

import otrosa
from otrosa.core.messages import CATEGORIES, Remedy, stored_message, worded

from helpers import Spy, codes, event_of, sampled, warns

WORDS = {Remedy.NAME_SHEET: "give --sheet."}


def test_each_front_end_words_the_remedy_and_leaves_the_cause():
    message = pickle.loads(pickle.dumps(Remedy.NAME_SHEET.after("'give the sheet.' is twice:")))
    with warnings.catch_warnings(record=True) as caught:
        warnings.warn(message, stacklevel=1)
    assert str(ValueError(message)) == "'give the sheet.' is twice: give the sheet."
    for source in (message, ValueError(message), caught[0].message):
        assert worded(source, WORDS) == "'give the sheet.' is twice: give --sheet."
    assert worded(OSError(2, "gone"), WORDS) == "[Errno 2] gone"


def test_a_code_survives_a_file_a_pickle_and_the_report(tmp_path):
    def crashing(x):
        return np.where(x[:, 1] > 2, np.nan, x[:, 0])

    event = event_of(Spy(crashing, 2).function, ot.Normal(2), 2.0)
    options = {"InvalidOutputPolicy": "Safe", "MaximumCoefficientOfVariation": 1e-4}
    with warns("convergence.imprecise") as caught:
        sample = sampled(event, 2000, **options).getConditionalSample()
    assert pickle.loads(pickle.dumps(caught[0].message)).code == "convergence.imprecise"
    sample.save(tmp_path / "sample")
    loaded = otrosa.ConditionalSample.Load(tmp_path / "sample", ot.Normal(2))
    for each in (sample, loaded, pickle.loads(pickle.dumps(sample))):
        assert codes(each) == {"convergence.imprecise", "note.invalid-outputs"}
    with warns("convergence.imprecise"):
        otrosa.saveReport(tmp_path / "page", otrosa.TargetConditionalSensitivity(loaded))
    page = (tmp_path / "page").read_text(encoding="utf-8")
    assert page.count("[convergence.imprecise]") == page.count(caught[0].message.args[0]) == 1


def test_a_warning_from_an_older_file_keeps_its_class():
    for word, kind in CATEGORIES.items():
        message = stored_message("Any text.", category=kind.__name__)
        assert (message.code, message.category) == (word, kind)
    assert set(CATEGORIES.values()) == set(otrosa.OtrosaWarning.__subclasses__())
