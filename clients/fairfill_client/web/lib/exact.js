// Exact arithmetic. Amounts and prices are BigInt or ratios of BigInt, never floats.

/** @param {number} decimals */
const tenTo = (decimals) => 10n ** BigInt(decimals);

/** @param {bigint} a @param {bigint} b */
function gcd(a, b) {
  let [x, y] = [a < 0n ? -a : a, b];
  while (y) [x, y] = [y, x % y];
  return x;
}

export class Ratio {
  /** @param {bigint} n @param {bigint} [d] */
  constructor(n, d = 1n) {
    if (d === 0n) throw new RangeError("a ratio cannot have the denominator 0");
    const sign = d < 0n ? -1n : 1n;
    const common = gcd(n, d * sign) * sign;
    this.n = n / common;
    this.d = d / common;
  }

  /** @param {Ratio} other */
  plus(other) {
    return new Ratio(this.n * other.d + other.n * this.d, this.d * other.d);
  }

  /** @param {Ratio} other */
  minus(other) {
    return new Ratio(this.n * other.d - other.n * this.d, this.d * other.d);
  }

  /** @param {Ratio} other */
  times(other) {
    return new Ratio(this.n * other.n, this.d * other.d);
  }

  /** @param {Ratio} other */
  over(other) {
    return new Ratio(this.n * other.d, this.d * other.n);
  }

  /** @param {Ratio} other */
  above(other) {
    return this.n * other.d > other.n * this.d;
  }

  abs() {
    return this.n < 0n ? new Ratio(-this.n, this.d) : this;
  }

  /** Whole units of the given precision, rounded down. @param {number} decimals */
  floor(decimals) {
    const scaled = this.n * tenTo(decimals);
    return scaled / this.d - (scaled % this.d < 0n ? 1n : 0n);
  }

  /** @param {number} decimals */
  ceil(decimals) {
    return -new Ratio(-this.n, this.d).floor(decimals);
  }

  /** @param {number} decimals */
  down(decimals) {
    return spell(this.floor(decimals), decimals);
  }

  /** @param {number} decimals */
  up(decimals) {
    return spell(this.ceil(decimals), decimals);
  }

  /** Whether it can be written with so many decimals. @param {number} decimals */
  fits(decimals) {
    return tenTo(decimals) % this.d === 0n;
  }
}

export const ZERO = new Ratio(0n);
export const ONE = new Ratio(1n);

/** Reads a number as the node spells it: a decimal or "n/d". @param {string} text */
export function exact(text) {
  const [top = "", bottom] = text.split("/");
  if (bottom !== undefined) return new Ratio(BigInt(top), BigInt(bottom));
  return new Ratio(units(top), tenTo(top.split(".")[1]?.length ?? 0));
}

/** The count of smallest units in a fixed-decimals string. @param {string} text */
export const units = (text) => BigInt(text.replace(".", ""));

/** @param {bigint} count @param {number} decimals */
export const fromUnits = (count, decimals) => new Ratio(count, tenTo(decimals));

/** The inverse of `units`. @param {bigint} count @param {number} decimals @returns {string} */
export function spell(count, decimals) {
  if (count < 0n) return `-${spell(-count, decimals)}`;
  const digits = count.toString().padStart(decimals + 1, "0");
  return decimals ? `${digits.slice(0, -decimals)}.${digits.slice(-decimals)}` : digits;
}

/** @template {string} Field @param {Record<Field, string | null>[]} items @param {Field} field */
export const sum = (items, field) =>
  items.reduce((total, item) => total.plus(exact(item[field] ?? "0")), ZERO);

/** @param {bigint} a @param {bigint} b */
export const least = (a, b) => (a < b ? a : b);

/** @param {bigint} a @param {bigint} b */
export const most = (a, b) => (a > b ? a : b);

/**
 * How many of `length` pixels `part` of `whole` takes: the one way from an amount to a float.
 * @param {bigint} part @param {bigint} whole @param {number} length
 */
export function pixels(part, whole, length) {
  return whole === 0n ? 0 : Number((part * BigInt(Math.round(length * 16))) / whole) / 16;
}
