// Reading numbers as people type them.

import { exact, fromUnits, Ratio } from "../lib/exact.js";

/** What is wrong with, or still missing from, a form. It is shown in place of the preview. */
export class Incomplete extends Error {}

/** @param {string} typed @param {string} label */
export function readNumber(typed, label) {
  let text = typed.trim();
  // A space may group thousands. Anywhere else it is a slip, as in "12 5".
  if (/^[1-9]\d{0,2}(\s\d{3})+([.,]\d*)?$/.test(text)) text = text.replace(/\s/g, "");
  if (!text) throw new Incomplete(`enter the ${label}`);
  // Many phones offer only a decimal comma, while this page groups thousands with one.
  if (/^[1-9]\d{0,2},\d{3}$/.test(text)) {
    const readings = `${text.replace(",", "")} or ${text.replace(",", ".")}`;
    throw new Incomplete(`write the ${label} as ${readings}`);
  }
  const hasGroups = /^[1-9]\d{0,2}(,\d{3})+(\.\d*)?$/.test(text);
  text = hasGroups ? text.replaceAll(",", "") : text.replace(",", ".");
  if (text.length > 40 || !/^(\d+\.?\d*|\.\d+|\d+\/0*[1-9]\d*)$/.test(text)) {
    throw new Incomplete(`the ${label} must be a number, such as 12.5`);
  }
  return exact(text);
}

/** @param {string} typed @param {string} label */
export function readPositive(typed, label) {
  const value = readNumber(typed, label);
  if (!value.n) throw new Incomplete(`the ${label} must be above zero`);
  return value;
}

/** An amount finer than its asset is refused, never rounded.
 * @param {string} typed @param {string} label @param {Asset} asset */
export function readAmount(typed, label, asset, read = readPositive) {
  const value = read(typed, label);
  if (!value.fits(asset.precision)) {
    throw new Incomplete(
      `${asset.symbol} has ${asset.precision || "no"} decimals, and the ${label} has more`,
    );
  }
  return value;
}

/** A percentage, with or without its sign, as a share. @param {string} typed @param {string} label */
export const readPercent = (typed, label) =>
  readPositive(typed.replace(/%\s*$/, ""), label).over(new Ratio(100n));

/** A price may be a decimal or a fraction. @param {string} typed */
export const readPrice = (typed) => readPositive(typed, "price");

/** A price as the node takes it. @param {Ratio} price */
export function spellPrice(price) {
  for (let decimals = 0; decimals <= 18; decimals++) {
    if (price.fits(decimals)) return price.down(decimals);
  }
  return `${price.n}/${price.d}`;
}

/** Keeps the two leading digits, to suggest an amount that looks chosen.
 * @param {Ratio} amount @param {Asset} asset */
export function roundish(amount, asset) {
  const count = amount.floor(asset.precision).toString();
  return fromUnits(BigInt(count.slice(0, 2).padEnd(count.length, "0")), asset.precision);
}

/** The nearest multiple of a tick or a lot.
 * @param {Ratio} value @param {Ratio} step @param {"floor" | "ceil"} [direction] */
export const onStep = (value, step, direction = "floor") =>
  new Ratio(value.over(step)[direction](0)).times(step);
