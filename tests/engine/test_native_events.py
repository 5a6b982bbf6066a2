"""The compiled build's events have the fields of the rows that define them."""

from typing import get_args, get_type_hints

import pytest

from fairfill.engine import events, native_events

COMPILED_AND_ROW = [
    (native_events.OrderChanged, events.OrderRow),
    (native_events.StopChanged, events.StopRow),
    (native_events.DetailedOrder, events.DetailedRow),
    (native_events.Traded, events.TradeRow),
    (native_events.BalanceChanged, events.BalanceRow),
]


def sample(hint, number):
    kind = next(iter(get_args(hint)), hint)
    if kind is bool:
        return number % 2 == 0
    return number if kind is int or isinstance(kind, int) else f"text {number}"


@pytest.mark.parametrize(("compiled", "row"), COMPILED_AND_ROW)
def test_a_compiled_event_takes_holds_and_gives_its_rows_fields_in_order(compiled, row):
    hints = get_type_hints(row)
    values = tuple(sample(hints[name], n) for n, name in enumerate(row.__struct_fields__))
    event = compiled(*values)
    assert tuple(getattr(event, name) for name in row.__struct_fields__) == values
    assert events.fields_of(event) == events.fields_of(row(*values)) == values
    assert {event} == {compiled(*values)} != {compiled("another", *values[1:])}
    assert repr(event) == f"{compiled.__name__}{values}"
