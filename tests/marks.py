import pytest


def slow_except(cases, *quick):
    """The cases of a parametrised test, of which only the ``quick`` ones are in the everyday run."""
    return [case if case in quick else pytest.param(case, marks=pytest.mark.slow) for case in cases]
