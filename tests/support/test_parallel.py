import threading

import pytest

from jaxeon.support.parallel import ahead


def test_only_what_may_be_early_leaves_the_callers_thread_and_the_order_holds():
    items = list(range(9))
    found = ahead(lambda n: (n, threading.get_ident()), items, lambda n: n % 2)
    places = [(item, *call()) for item, call in found]
    assert [(item, n) for item, n, _ in places] == [(n, n) for n in range(9)]
    assert [thread == threading.get_ident() for *_, thread in places] == [True, False] * 4 + [True]
    assert items == []


def test_an_early_failure_waits_for_its_turn():
    found = ahead(lambda n: 1 / n, [1, 0], lambda n: True)
    assert next(found)[1]() == 1
    with pytest.raises(ZeroDivisionError):
        next(found)[1]()
