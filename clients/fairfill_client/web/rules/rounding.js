// Works out from a match's price and amounts which way it was rounded, and by which rule.

import { fromUnits } from "../lib/exact.js";

/**
 * @typedef {object} Rounding
 * @property {Side} against the side that bore it
 * @property {Asset} asset what was rounded
 * @property {"up" | "down"} direction
 * @property {Ratio} unrounded how much of `asset` the price alone asks for
 * @property {Ratio} moved
 * @property {Ratio} by
 */

/**
 * @param {Market} market @param {Ratio} price @param {Ratio} amount base @param {Ratio} total quote
 * @returns {Rounding | null} null when the amounts are exactly at the price
 */
export function roundingOf(market, price, amount, total) {
  const excess = total.minus(amount.times(price));
  if (excess.n === 0n) return null;
  const against = excess.n > 0n ? "buy" : "sell";

  /** @param {Asset} asset @param {Ratio} unrounded @param {Ratio} moved @returns {Rounding} */
  const seenIn = (asset, unrounded, moved) => ({
    against,
    asset,
    direction: moved.above(unrounded) ? "up" : "down",
    unrounded,
    moved,
    by: moved.minus(unrounded).abs(),
  });
  const inQuote = seenIn(market.quote, amount.times(price), total);
  const inBase = seenIn(market.base, total.over(price), amount);

  // bsip35 rounds up what the smaller side pays; cap4 rounds the asset whose unit is worth less.
  const quoteFirst =
    market.rounding === "bsip35"
      ? against === "buy"
      : smallest(market.base).times(price).above(smallest(market.quote));
  const [first, second] = quoteFirst ? [inQuote, inBase] : [inBase, inQuote];
  // Swaps depart from that, and show it: no rounding moves an amount by a whole unit.
  return smallest(first.asset).above(first.by) ? first : second;
}

/** @param {Asset} asset */
export const smallest = (asset) => fromUnits(1n, asset.precision);

const RULES = {
  settle: {
    name: "Force settlement (BSIP 35)",
    text: `The holder's collateral is rounded down, and the holder gives up only the least whole
      amount of the coin that covers it. If the settlement closes the position, the position's
      payment is rounded up instead.`,
  },
  call: {
    name: "Margin call (BSIP 35 and 38)",
    text: `The smaller side bears the rounding. If the position's debt to cover is the smaller,
      the collateral that it pays is rounded up. If the order is the smaller, the collateral that
      it gets is rounded down, and it pays only the least whole amount that covers that.`,
  },
  swap: {
    name: "Swap (CAP-0004)",
    text: `Each hop of a swap trades at its makers' prices and rounds against the smaller side.
      The 1% test of ordinary orders is skipped, because the swap's own limit protects it.`,
  },
  cap4: {
    name: "cap4 (Stellar's CAP-0004)",
    text: `The asset whose smallest unit is worth less is rounded, against the smaller order. If
      that would move the price by more than 1%, nothing trades and the smaller order is
      refunded.`,
  },
  bsip35: {
    name: "bsip35 (BitShares' BSIP 35)",
    text: `What the smaller order receives is rounded down, and it then pays the least whole amount
      that covers it. So nobody pays something for nothing, and the larger order never trades at
      a worse price than the maker's.`,
  },
};

/** The rule that decided a trade's amounts. @param {Market} market @param {Trade} trade */
export const ruleOf = ({ rounding }, { kind }) =>
  RULES[kind === "settle" || kind === "call" || kind === "swap" ? kind : rounding];

/** The market fee on what one side received. A position pays none, nor does a cap4 market charge any.
 * @param {Market} market @param {Asset} asset @param {Ratio} received
 * @param {"maker" | "taker"} role @param {string} kind */
export function feeOf(market, asset, received, role, kind) {
  const free = market.rounding === "cap4" || kind === "call";
  const share = role === "maker" ? asset.makerFee : asset.takerFee;
  return fromUnits(free ? 0n : received.times(share).floor(asset.precision), asset.precision);
}
