import numpy as np
import pytest

from otrosa.core.samples import genealogy


def test_one_step_has_the_binomial_error():
    assert genealogy.relative_error([], [np.arange(1000) < 100]) == pytest.approx(
        np.sqrt(0.9 / 100)
    )


def test_chains_that_never_move_count_as_their_seeds():
    """Then 20 of 1,000 independent rows fail, whatever the steps between."""
    parents = np.arange(1000) % 100
    found = genealogy.relative_error([parents], [np.arange(1000) < 100, parents < 20])
    assert found == pytest.approx(np.sqrt(0.98 / 20))
