"""Where a warning points."""

import pytest

import jaxeon
from jaxeon.reports import combine
from tests.support.results import made_up


@pytest.mark.parametrize(
    "call",
    [
        lambda: jaxeon.load_scenario(topology={"links": [[1, 2, 10], [2, 1, 30]]}),
        lambda: jaxeon.load_scenario("mfdrl-nsfnet", topology={"links": [[1, 2, 9000]]}),
        lambda: combine([made_up(missing=1)]),
    ],
)
def test_a_warning_points_at_the_users_call(call):
    with pytest.warns(jaxeon.InputWarning) as said:
        call()
    assert {(w.filename, w.lineno) for w in said} == {(__file__, call.__code__.co_firstlineno)}
