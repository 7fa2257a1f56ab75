import pickle
import warnings

from otrosa._messages import Remedy, worded

WORDS = {Remedy.NAME_SHEET: "give --sheet."}


def test_each_front_end_words_the_remedy_and_leaves_the_cause():
    message = pickle.loads(pickle.dumps(Remedy.NAME_SHEET.after("'give the sheet.' is twice:")))
    with warnings.catch_warnings(record=True) as caught:
        warnings.warn(message, stacklevel=1)
    assert str(ValueError(message)) == "'give the sheet.' is twice: give the sheet."
    for source in (message, ValueError(message), caught[0].message):
        assert worded(source, WORDS) == "'give the sheet.' is twice: give --sheet."
    assert worded(OSError(2, "gone"), WORDS) == "[Errno 2] gone"
