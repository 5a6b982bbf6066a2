// Who gained from whom, by the trades between them.

import { exact, ONE, Ratio, ZERO } from "../lib/exact.js";

// As in the standings, a book whose ask is more than this many times its bid says nothing.
const SPREAD_MAX = new Ratio(3n);

/** The middle of a book, or else its last trade. @param {Ticker} ticker */
function priceOf({ bid, ask, last }) {
  const isTight = bid && ask && !exact(ask).above(exact(bid).times(SPREAD_MAX));
  return isTight ? exact(bid).plus(exact(ask)).over(new Ratio(2n)) : exact(last ?? "0");
}

/** What each asset is worth in `unit`, by way of the markets.
 * @param {string} unit @param {[import("../model/genesis.js").Market, Ticker | undefined][]} tickers */
export function valuesIn(unit, tickers) {
  const values = new Map([[unit, ONE]]);
  // The loop also visits the entries that it adds.
  for (const [symbol, value] of values) {
    for (const [{ base, quote }, ticker] of tickers) {
      const price = ticker && priceOf(ticker);
      if (!price?.n) continue;
      if (quote.symbol === symbol && !values.has(base.symbol))
        values.set(base.symbol, value.times(price));
      if (base.symbol === symbol && !values.has(quote.symbol))
        values.set(quote.symbol, value.over(price));
    }
  }
  return values;
}

/** For each account, the other from whom it gained most, if it gained from any.
 * @param {Fill[]} fills of all the accounts @param {Map<string, Ratio>} values */
export function bestSources(fills, values) {
  /** @param {string} amount @param {string} symbol */
  const worth = (amount, symbol) => exact(amount).times(values.get(symbol) ?? ZERO);
  const sides = new Map(
    fills.map((fill) => [`${fill.market} ${fill.trade_id} ${fill.role}`, fill]),
  );
  /** @type {Map<string, {account: string, from: string, gain: Ratio}>} */
  const pairs = new Map();
  for (const fill of fills) {
    const { account, market, trade_id, role } = fill;
    const from = sides.get(
      `${market} ${trade_id} ${role === "maker" ? "taker" : "maker"}`,
    )?.account;
    if (trade_id === null || !from || from === account) continue;
    const gain = worth(fill.received, fill.received_asset)
      .minus(worth(fill.paid, fill.paid_asset))
      .plus(pairs.get(`${account} ${from}`)?.gain ?? ZERO);
    pairs.set(`${account} ${from}`, { account, from, gain });
  }
  const rising = [...pairs.values()]
    .filter(({ gain }) => gain.n > 0n)
    .sort((a, b) => (a.gain.above(b.gain) ? 1 : -1));
  return new Map(rising.map((pair) => [pair.account, pair]));
}
