"""The page's sums agree with the engine's."""

import random
import re

from fairfill.engine.refusals import BY_REASON
from fairfill.engine.rounding import bsip35, cap4
from fairfill.sequencer.requests import DEADLINE_PASSED

EXPLAIN = """async (cases) => {
  const { Ratio } = await import("/lib/exact.js");
  const { roundingOf } = await import("/rules/rounding.js");
  return cases.map(([rounding, ...numbers]) => {
    const [n, d, amount, total] = numbers.map(BigInt);
    const market = { rounding, base: { precision: 0 }, quote: { precision: 0 } };
    const found = roundingOf(market, new Ratio(n, d), new Ratio(amount), new Ratio(total));
    const rounded = found?.direction === "up" ? found.unrounded.ceil(0) : found?.unrounded.floor(0);
    return found && [found.against, rounded === found.moved.n];
  });
}"""


def random_match(rng):
    """Returns a trade as the tape gives it, and the side of its smaller order."""
    size = 10 ** rng.choice((2, 4, 18))
    n, d = rng.randint(1, 300), rng.randint(1, 300)
    maker_has, taker_has = rng.randint(1, size), rng.randint(1, size)
    mode = rng.choice((None, cap4.ORDER, cap4.SEND, cap4.RECEIVE))
    if mode is None:
        maker_pays, taker_pays, taker_smaller = bsip35.match(n, d, maker_has, taker_has)
    else:
        limits = (cap4.UNLIMITED, taker_has)[:: 1 if mode == cap4.RECEIVE else -1]
        maker_pays, taker_pays, taker_smaller = cap4.match(mode, n, d, maker_has, *limits)
    rule = "bsip35" if mode is None else "cap4"
    if rng.random() < 0.5:
        return (rule, n, d, maker_pays, taker_pays), "buy" if taker_smaller else "sell"
    return (rule, d, n, taker_pays, maker_pays), "sell" if taker_smaller else "buy"


async def test_the_explanation_finds_the_smaller_order_and_its_rounding(served, visitor):
    rng = random.Random(7)
    matches = [random_match(rng) for _ in range(2000)]
    await visitor.open(served)
    found = await visitor.page.evaluate(EXPLAIN, [list(map(str, trade)) for trade, _ in matches])
    assert sum(explained is not None for explained in found) > 1000
    for (trade, smaller), explained in zip(matches, found, strict=True):
        _, n, d, amount, total = trade
        assert explained == (None if amount * n == total * d else [smaller, True]), trade


SPELL = """async () => {
  const { Ratio } = await import("/lib/exact.js");
  const { brief, gap } = await import("/lib/format.js");
  const amounts = ["0.03964211", "0.00015412", "0.5000", "0.0000", "0", "7", "40.709", "12345"];
  return [...amounts.map(brief), gap(new Ratio(9n, 10000n), 1), gap(new Ratio(1n, 1000n), 1)];
}"""


async def test_small_numbers_are_short_and_never_read_as_zero(served, visitor):
    await visitor.open(served)
    assert await visitor.page.evaluate(SPELL) == [
        *("0.0396", "0.000154", "0.500", "0", "0", "7", "40.70", "12.3K"),
        *("under 0.1%", "0.1%"),
    ]


REWORD = """async (refusals) => {
  const { plainRefusal } = await import("/rules/words.js");
  return refusals.map(([reason, message]) => plainRefusal(reason, message));
}"""
# The page sends neither a client id nor an expiry.
OUT_OF_REACH = ("duplicate_client_id", "already_expired")


async def test_no_refusal_is_in_the_engines_words(served, visitor):
    refusals = [
        [name, each.message] for name, each in BY_REASON.items() if name not in OUT_OF_REACH
    ]
    await visitor.open(served)
    late = ["deadline_passed", DEADLINE_PASSED.message]
    assert await visitor.page.evaluate(REWORD, [late, ["", "A/B traded at 5531/2750"]]) == [
        "the node was out of reach for over a minute, so your request was dropped",
        "A/B traded at 2.0112…",
    ]
    worded = await visitor.page.evaluate(REWORD, refusals)
    assert len(worded) > 30
    assert [text for text in worded if re.search(r"[_`^]|\bfok\b", text)] == []
