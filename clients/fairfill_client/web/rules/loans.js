// The arithmetic of a position. Prices are in debt per unit of collateral.

import { exact, least, ONE, pixels } from "../lib/exact.js";

/** @typedef {{debt: Ratio, collateral: Ratio}} Loan */

/** @param {Position | undefined} position @returns {Loan} */
export const loanOf = (position) => ({
  debt: exact(position?.debt ?? "0"),
  collateral: exact(position?.collateral ?? "0"),
});

/** @param {Loan} loan @param {Ratio} feed */
export const ratioOf = (loan, feed) => loan.collateral.times(feed).over(loan.debt);

/** The feed at or below which the loan is called. @param {Coin} coin @param {Loan} loan */
export const callPrice = (coin, loan) =>
  coin.maintenanceRatio.times(loan.debt).over(loan.collateral);

/** The share by which the feed may fall before that. @param {Coin} coin @param {Loan} loan
 * @param {Ratio} feed */
export const headroom = (coin, loan, feed) => ONE.minus(callPrice(coin, loan).over(feed));

/** @param {Coin} coin @param {Ratio} ratio @returns {"called" | "near" | "safe"} */
export function standing(coin, ratio) {
  if (!ratio.above(coin.maintenanceRatio)) return "called";
  return ratio.above(coin.maintenanceRatio.times(exact("1.1"))) ? "safe" : "near";
}

/** How full a bar is, in percent. It is empty at a ratio of 1, and one of its `parts` is filled at
 * the ratio that is called. @param {Coin} coin @param {Ratio} ratio @param {bigint} parts */
export function gauge(coin, ratio, parts) {
  const full = coin.maintenanceRatio.minus(ONE).floor(6) * parts;
  return Math.max(0, pixels(least(ratio.minus(ONE).floor(6), full), full, 100));
}

/** The collateral that force settlement would pay at this feed, before rounding and the fee.
 * @param {Coin} coin @param {Ratio} amount @param {Ratio} feed */
export const settlementValue = (coin, amount, feed) =>
  amount.times(ONE.minus(coin.settleOffset)).over(feed);
