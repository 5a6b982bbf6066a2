// Who gained from whom, by the trades between them.

import { exact, ZERO } from "../lib/exact.js";

/** For each account, the other from whom it gained most, if it gained from any.
 * @param {Fill[]} fills of all the accounts @param {Record<string, string>} prices */
export function bestSources(fills, prices) {
  /** @param {string} amount @param {string} symbol */
  const worth = (amount, symbol) => exact(amount).times(exact(prices[symbol] ?? "0"));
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
