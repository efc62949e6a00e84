"""Sharing a test's cases between the two tiers."""

import pytest


def slow(*values):
    """One case, for `parametrize`, that is not in the quick tier."""
    return pytest.param(*values, marks=pytest.mark.slow)


def slow_except(cases, *quick):
    """The cases, for `parametrize`, with only those named in the quick tier."""
    assert all(case in cases for case in quick)
    return [pytest.param(case, marks=() if case in quick else pytest.mark.slow) for case in cases]
