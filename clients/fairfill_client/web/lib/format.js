// Numbers and times as people read them.

import { exact, Ratio, spell } from "./exact.js";

/** @typedef {[text: string, tone: string]} Toned */

export const NOTHING = "–";
/** Stands where "empty" would be a guess. */
export const WAITING = "Waiting for the node…";

/** @param {string | number} text */
export function grouped(text) {
  return String(text).replace(/\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ","));
}

/** Drops the zeros that end a decimal. @param {string} text */
export const trimmed = (text) => (text.includes(".") ? text.replace(/\.?0+$/, "") : text);

/** @param {string} amount @param {string} symbol */
export const money = (amount, symbol) => `${grouped(trimmed(amount))} ${symbol}`;

/** Rounded down to what the asset can express. @param {Ratio} amount @param {Asset} asset */
export const amountOf = (amount, asset) => money(amount.down(asset.precision), asset.symbol);

/** Every digit up to `decimals`, and an ellipsis if more follow. @param {Ratio} value */
export function digits(value, decimals = 10) {
  const text = grouped(value.down(decimals));
  return value.fits(decimals) ? trimmed(text) : `${text}…`;
}

/** Four decimals, or as many as show four digits. @param {Ratio} value */
export function rough(value) {
  let decimals = 4;
  while (value.n && value.floor(decimals) < 1000n) decimals++;
  return digits(value, decimals);
}

/** Turns the node's fractions, such as 5531/2750, into decimals. @param {string} text */
export const decimal = (text) =>
  text.replace(/(?<![\w/])\d+\/[1-9]\d*(?![\w/])/g, (fraction) => rough(exact(fraction)));

/** A short spelling, rounded down, for where a glance is enough. @param {string} amount */
export function brief(amount) {
  const value = exact(amount);
  for (const [suffix, size] of Object.entries({ T: 12n, B: 9n, M: 6n, K: 3n })) {
    const scaled = value.over(new Ratio(10n ** size));
    if (scaled.floor(0) >= (suffix === "K" ? 10n : 1n)) {
      return `${grouped(scaled.down(scaled.floor(0) < 10n ? 2 : 1))}${suffix}`;
    }
  }
  if (value.floor(0) >= 100n) return grouped(value.down(0));
  if (value.floor(0) > 0n) return amount.includes(".") ? value.down(2) : amount;
  return amount.match(/^0\.0*[1-9]\d{0,2}/)?.[0] ?? trimmed(amount);
}

/** @param {Ratio} fraction */
export function percent(fraction, decimals = 2) {
  return `${grouped(fraction.abs().times(new Ratio(100n)).down(decimals))}%`;
}

/** A distance that is not zero, which must not read as if it were. @param {Ratio} fraction */
export function gap(fraction, decimals = 2) {
  const small = fraction.abs().floor(decimals + 2) === 0n;
  return small ? `under ${spell(1n, decimals)}%` : percent(fraction, decimals);
}

/** A rate of the genesis, such as a fee. @param {Ratio} fraction */
export const rate = (fraction) => `${digits(fraction.times(new Ratio(100n)))}%`;

/** The move from `open` to `last`, with an arrow so that colour is never the only sign.
 * @param {Ticker | undefined} ticker @returns {Toned} */
export function change(ticker) {
  if (!ticker?.open || !ticker.last || exact(ticker.open).n === 0n) return [NOTHING, ""];
  const move = exact(ticker.last).minus(exact(ticker.open)).over(exact(ticker.open));
  return move.n >= 0n ? [`▲ ${percent(move)}`, "buy"] : [`▼ ${percent(move)}`, "sell"];
}

/** A profit or a loss, with its sign. @param {string} amount @returns {Toned} */
export function gain(amount) {
  if (!exact(amount).n) return [amount, ""];
  const size = grouped(amount.replace("-", ""));
  return amount.startsWith("-") ? [`−${size}`, "sell"] : [`+${size}`, "buy"];
}

/** @param {number} time */
export const clock = (time) => new Date(time).toTimeString().slice(0, 8);

/** @param {number} time */
export const day = (time) =>
  new Date(time).toLocaleDateString(undefined, { month: "short", day: "numeric" });

/** The time, with its date unless that is today. @param {number} time */
export const moment = (time) =>
  day(time) === day(Date.now()) ? clock(time) : `${day(time)} ${clock(time)}`;

/** @param {number} milliseconds */
export function duration(milliseconds) {
  const seconds = Math.max(0, Math.round(milliseconds / 1000));
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

/** @param {number} count @param {string} noun */
export const counted = (count, noun) => `${grouped(count)} ${noun}${count === 1 ? "" : "s"}`;

/** @param {string} text */
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** @param {unknown} error */
export function sentence(error) {
  const text = capital(error instanceof Error ? error.message : String(error));
  return /[.?]$/.test(text) ? text : `${text}.`;
}
