// One painting of the candle chart: its bars, the feed, the squeeze price and the margin calls.

import { least, most, pixels, spell } from "../lib/exact.js";
import { clock, counted, day, grouped, moment } from "../lib/format.js";
import { INTERVALS } from "../model/market.js";
import { Scale } from "./plot.js";

/** @typedef {import("./plot.js").Plot} Plot */
/** @typedef {import("./plot.js").Colour} Colour */
/** @typedef {{colour: Colour, dash: number[], points: {time: number, price: bigint}[]}} Overlay */
/** @typedef {{zoom: number, end?: number}} View With no `end`, the right edge is now. */

// The price axis counts hundredths of a display step, so that the feed is drawn smoothly.
const FINE = 100n;
const SQUASH_MAX = 6n;
const VOLUME_SHARE = 0.16;
const TIME_STEPS_S = [10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 43200, 86400, 172800];

/** @param {bigint[]} prices */
function extent(prices) {
  const [low, high] = [prices.reduce(least, prices[0] ?? 0n), prices.reduce(most, 0n)];
  return { low, high, span: high - low };
}

export class Frame {
  /** What is drawn besides the candles, in words. @type {string[]} */
  captions = [];

  /** @param {Plot} plot @param {Exchange} exchange @param {View} view */
  constructor(plot, exchange, view) {
    const { candles, market, connection } = exchange;
    this.plot = plot;
    this.exchange = exchange;
    this.ms = INTERVALS[candles.interval].ms;
    const sample = grouped(spell((candles.newest(1)[0]?.high ?? 0n) * 10n, market.decimals));
    this.right = plot.width - plot.pen.measureText(sample).width - plot.rem * 1.2;
    this.bottom = plot.height - plot.rem * 1.6;

    const room = Math.max(8, Math.floor(this.right / (plot.rem * 0.55 * view.zoom)));
    const last = candles.newest(1)[0]?.time ?? connection.nodeTime;
    // The right edge is now, unless the market has been quiet for so long that nothing would show.
    const now = connection.nodeTime - (connection.nodeTime % this.ms);
    this.liveEnd = Math.max(last, Math.min(now, last + (room >> 1) * this.ms));
    this.end = view.end === undefined ? this.liveEnd : view.end - (view.end % this.ms);
    const all = candles.newest(room, this.end);
    const slots = Math.min(
      room,
      Math.max(room >> 1, Math.ceil((this.liveEnd - candles.firstTime) / this.ms) + 3),
    );
    this.slot = this.right / slots;
    this.start = this.end - (slots - 3) * this.ms;
    this.bars = all.filter((bar) => bar.time >= this.start);
    this.overlays = [this.#overlay("feed", "feed", []), this.#overlay("squeeze", "call", [5, 4])];

    const [feed = [], squeeze = []] = this.overlays.map(({ points }) =>
      points.map((point) => point.price),
    );
    const near = [...this.bars.flatMap((bar) => [bar.low * FINE, bar.high * FINE]), ...feed];
    const wide = [...near, ...squeeze];
    // The squeeze price gets room unless that would flatten the candles; then only its label shows.
    const fits =
      exchange.liveBook.book.calls || extent(near).span * SQUASH_MAX >= extent(wide).span;
    const { low, high } = extent(fits ? wide : near);
    this.empty = !near.length;
    this.lastPrice = (this.bars.at(-1)?.close ?? low / FINE) * FINE;
    const pad = most((high - low) / 9n, 2n * FINE);
    this.priceFloor = this.bottom * (1 - VOLUME_SHARE);
    this.y = new Scale(low - pad, high + pad / 2n, this.priceFloor, plot.rem * 1.8);
    this.flags = this.#flags();
  }

  /** The middle of the slot that starts at `time`. @param {number} time */
  x(time) {
    return ((time - this.start) / this.ms + 1) * this.slot;
  }

  /** @param {Ratio} price in debt per collateral */
  fine(price) {
    const { market } = this.exchange;
    return market.oriented(price).floor(market.decimals + 2);
  }

  /** @param {bigint} fine */
  label(fine) {
    return grouped(spell(fine / FINE, this.exchange.market.decimals));
  }

  /** @param {"feed" | "squeeze"} name @param {Colour} colour @param {number[]} dash @returns {Overlay} */
  #overlay(name, colour, dash) {
    const margin = this.exchange.marketMargin;
    const now = margin?.[name];
    if (!margin || !now) return { colour, dash, points: [] };
    // One point for each candle: the feed at its close.
    const slotOf = (/** @type {number} */ time) => time - (time % this.ms);
    const { feedHistory } = margin;
    const from = Math.max(
      0,
      feedHistory.findLastIndex((point) => point.time <= this.start),
    );
    const to = feedHistory.findLastIndex((point) => slotOf(point.time) <= this.end);
    const points = feedHistory
      .slice(from, to + 1)
      .filter((point, index, all) => slotOf(point.time) !== slotOf(all[index + 1]?.time ?? 0))
      .flatMap(({ time, [name]: price }) =>
        price ? [{ time: Math.max(slotOf(time), this.start), price: this.fine(price) }] : [],
      );
    const isLive = this.end >= this.liveEnd;
    const price = isLive ? this.fine(now) : points.at(-1)?.price;
    if (price === undefined) return { colour, dash, points };
    if (!points.length) points.push({ time: this.start, price });
    points.push({ time: this.end + 3 * this.ms, price });
    return { colour, dash, points };
  }

  drawGrid() {
    const { plot, right, bottom } = this;
    for (const tick of this.y.ticks(plot.rem * 2.2, FINE)) {
      const y = this.y.at(tick);
      plot.horizontal("line", y, right);
      const covered = this.flags.some((flag) => Math.abs(flag.y - y) < plot.rem * 1.1);
      if (y > plot.rem && !covered) plot.text("dim", this.label(tick), right + plot.rem * 0.4, y);
    }
    const wanted = ((plot.rem * 6) / this.slot) * this.ms;
    const step = (TIME_STEPS_S.find((seconds) => seconds * 1000 >= wanted) ?? 604800) * 1000;
    // Unless it is all today, the first label of each day has the date.
    let dated = day(this.start) === day(this.end) ? day(Date.now()) : "";
    const zone = new Date(this.start).getTimezoneOffset() * 60000;
    const first = Math.ceil((this.start - zone) / step) * step + zone;
    for (let time = first; time <= this.end; time += step) {
      const x = this.x(time);
      plot.vertical("line", x, 0, bottom);
      if (x <= plot.rem * 2.6) continue;
      const date = day(time) === dated ? "" : day(time);
      const hour = step >= 86400000 ? "" : clock(time).slice(0, step < 60000 ? 8 : 5);
      plot.text("dim", `${date} ${hour}`.trim(), x, bottom + plot.rem * 0.85, "center");
      dated = day(time);
    }
  }

  drawBars() {
    const { plot, bottom } = this;
    const busiest = this.bars.map((bar) => bar.amount).reduce(most, 0n);
    const half = Math.max(1, Math.floor(this.slot * 0.33));
    for (const bar of this.bars) {
      const rose = bar.close >= bar.open;
      const colour = rose ? "buy" : "sell";
      const x = Math.floor(this.x(bar.time));
      const volume = Math.max(1, pixels(bar.amount, busiest, bottom * VOLUME_SHARE));
      plot.ink(colour, 0.3).fillRect(x - half, bottom - volume, half * 2 + 1, volume);
      plot.vertical(colour, x, this.y.at(bar.high * FINE), this.y.at(bar.low * FINE));
      const top = Math.floor(this.y.at(most(bar.open, bar.close) * FINE));
      const height = Math.floor(this.y.at(least(bar.open, bar.close) * FINE)) - top + 1;
      plot.ink(colour).fillRect(x - half, top, half * 2 + 1, height);
      // Rising candles are hollow, so that colour is not the only sign.
      if (rose && height > 2)
        plot.ink("panel").fillRect(x - half + 1, top + 1, half * 2 - 1, height - 2);
    }
  }

  drawMargin() {
    const { plot, exchange } = this;
    const margin = exchange.marketMargin;
    if (!margin) return;
    for (const { colour, dash, points } of this.overlays) {
      const xOf = (/** @type {number} */ time) =>
        Math.min(this.x(time) - this.slot / 2, this.right);
      const steps = points.flatMap(({ time, price }, index) =>
        [points[index - 1]?.price ?? price, price].map(
          (value) => /** @type {[number, number]} */ ([xOf(time), this.y.at(value)]),
        ),
      );
      const latest = points.at(-1);
      if (latest && colour === "feed") this.captions.push(`Feed ${this.label(latest.price)}.`);
      plot.pen.save();
      plot.pen.beginPath();
      plot.pen.rect(0, 0, this.right, this.bottom);
      plot.pen.clip();
      plot.line(colour, steps, dash);
      plot.pen.restore();
    }
    const inView = margin.callTimes.filter(
      (time) => time >= this.start && time < this.end + this.ms,
    );
    const called = new Set(inView.map((time) => time - (time % this.ms)));
    const marked = this.bars.filter(({ time }) => called.has(time));
    if (marked.length) this.captions.push(`Margin calls in ${counted(marked.length, "candle")}.`);
    for (const bar of marked) {
      const x = Math.floor(this.x(bar.time)) + 0.5;
      const y = this.y.at(bar.low * FINE) + plot.rem * 0.7;
      const size = plot.rem * 0.3;
      plot.polygon("call", [
        [x, y - size],
        [x + size, y],
        [x, y + size],
        [x - size, y],
      ]);
    }
  }

  /** The current prices on the axis, pushed apart where they would overlap. */
  #flags() {
    const last = this.bars.at(-1);
    const flags = this.overlays.flatMap(({ colour, points }) =>
      points.slice(-1).map(({ price }) => ({ colour, price })),
    );
    if (last)
      flags.push({ colour: last.close >= last.open ? "buy" : "sell", price: last.close * FINE });
    let free = this.plot.rem * 0.7;
    return flags
      .sort((a, b) => (a.price > b.price ? -1 : 1))
      .map(({ colour, price }) => {
        const at = this.y.at(price);
        const y = Math.max(free, Math.min(at, this.bottom - this.plot.rem * 0.7));
        free = y + this.plot.rem * 1.35;
        const arrow = at > this.bottom ? "↓ " : at < 0 ? "↑ " : "";
        return { colour, y, text: arrow + this.label(price) };
      });
  }

  drawFlags() {
    for (const { colour, text, y } of this.flags) this.plot.flag(colour, text, this.right, y);
  }

  /** Draws the crosshair, and returns the candle under it or else the newest. */
  drawPointer() {
    const { plot } = this;
    if (!plot.pointer || plot.pointer.x > this.right) return this.bars.at(-1);
    const { x: pointed, y, isFinger } = plot.pointer;
    const time = plot.pointer.time ?? this.start + (Math.round(pointed / this.slot) - 1) * this.ms;
    // A tapped candle is read for as long as it is in view, wherever it moves.
    if (isFinger) plot.pointer.time = time;
    const x = this.x(time);
    if (x < 0 || x > this.right) return this.bars.at(-1);
    plot.vertical("dim", x, 0, this.bottom, [3, 3]);
    plot.flag("text", moment(time), x - plot.rem * 2.2, this.bottom + plot.rem * 0.85);
    if (y < this.priceFloor) {
      plot.horizontal("dim", y, this.right, [3, 3]);
      plot.flag("text", this.label(this.y.valueAt(y)), this.right, y);
    }
    return this.bars.find((bar) => bar.time === time);
  }
}
