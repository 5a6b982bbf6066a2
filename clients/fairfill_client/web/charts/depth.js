// The depth chart, with the feed, the squeeze price and waiting margin calls marked.

import { least, most, spell, units } from "../lib/exact.js";
import { brief, grouped, WAITING } from "../lib/format.js";
import { depthOf, runningTotals } from "../ui/book.js";
import { Plot, Scale } from "./plot.js";

/** @typedef {ReturnType<typeof runningTotals>} Steps */

// One stray order far from the market must not flatten the rest: look an eighth each way at most.
const REACH_DIVISOR = 8n;

/** @param {Plot} plot @param {Side} side @param {Steps} steps @param {Scale} x @param {Scale} y */
function drawSide(plot, side, steps, x, y) {
  if (!steps.length) return;
  /** @type {[number, number][]} */
  const points = steps.flatMap(({ priceUnits, sizeUnits, total }) => [
    [x.at(priceUnits), y.at(total - sizeUnits)],
    [x.at(priceUnits), y.at(total)],
  ]);
  const edge = side === "buy" ? 0 : plot.width;
  points.push([edge, y.at(depthOf(steps))]);
  plot.polygon(side, [...points, [edge, y.from]], 0.16);
  plot.line(side, points, [], 1.4);
}

/** @param {Plot} plot @param {Exchange} exchange */
function draw(plot, { liveBook, market, marketMargin }) {
  const { bids, asks, calls } = liveBook.book;
  const [bid, ask] = [bids.levels[0]?.priceUnits, asks.levels[0]?.priceUnits];
  const [near, far] = [bid ?? ask, ask ?? bid];
  if (near === undefined || far === undefined) {
    plot.placeholder(liveBook.loaded ? "The book is empty" : WAITING);
    return;
  }
  const [feed, squeeze] = [marketMargin?.feed, marketMargin?.squeeze].map((price) =>
    price ? market.oriented(price).floor(market.decimals) : undefined,
  );
  const middle = (near + far) / 2n;
  const ends = [bids.levels.at(-1)?.priceUnits, asks.levels.at(-1)?.priceUnits, feed, squeeze];
  const widest = ends.map((end = middle) => most(end - middle, middle - end)).reduce(most);
  const reach = (most(least(widest, middle / REACH_DIVISOR), far - near) * 11n) / 10n + 2n;
  const within = (/** @type {{priceUnits: bigint}} */ { priceUnits }) =>
    priceUnits >= middle - reach && priceUnits <= middle + reach;
  const sides = {
    buy: runningTotals(bids.levels.filter(within)),
    sell: runningTotals(asks.levels.filter(within)),
  };

  const bottom = plot.height - plot.rem * 1.6;
  const x = new Scale(middle - reach, middle + reach, 0, plot.width);
  const deepest = most(depthOf(sides.buy), depthOf(sides.sell));
  const y = new Scale(0n, deepest, bottom, plot.rem * 1.9);
  /** @param {bigint} amount */
  const size = (amount) => `${brief(spell(amount, market.base.precision))} ${market.base.symbol}`;
  /** @param {bigint} price */
  const label = (price) => grouped(spell(price, market.decimals));

  for (const tick of x.ticks(plot.rem * 6, 1n)) {
    const at = x.at(tick);
    const fits = at > plot.rem * 2.5 && at < plot.width - plot.rem * 2.5;
    if (fits) plot.text("dim", label(tick), at, bottom + plot.rem * 0.85, "center");
  }
  plot.horizontal("line", bottom, plot.width);
  drawSide(plot, "buy", sides.buy, x, y);
  drawSide(plot, "sell", sides.sell, x, y);
  plot.text("buy", `Bids ${size(depthOf(sides.buy))}`, plot.rem * 0.7, plot.rem * 0.9);
  plot.text(
    "sell",
    `Asks ${size(depthOf(sides.sell))}`,
    plot.width - plot.rem * 0.7,
    plot.rem * 0.9,
    "right",
  );

  for (const [colour, name, price] of /** @type {const} */ ([
    ["feed", "Feed", feed],
    ["call", "Squeeze", squeeze],
  ])) {
    if (price === undefined) continue;
    const at = x.at(price);
    plot.vertical(colour, at, plot.rem * 1.7, bottom, colour === "call" ? [5, 4] : []);
    const central = Math.abs(at - plot.width / 2) < plot.width / 8;
    if (colour === "feed" && central) plot.text(colour, name, at, plot.rem * 0.9, "center");
    else if (at > 0 && (colour === "feed" || !calls))
      plot.text(colour, name, at + plot.rem * 0.4, bottom - plot.rem * 0.8);
  }
  if (calls) {
    const [price, amount] = [units(calls.price), units(calls.size)];
    const top = sides[calls.side].find((step) => step.priceUnits === price)?.total ?? amount;
    const [at, from, to] = [x.at(price), y.at(top), y.at(top - amount)];
    plot.ink("call").fillRect(at - 3, from, 6, Math.max(3, to - from));
    plot.flag(
      "call",
      `Margin calls ${size(amount)}`,
      at + plot.rem * 0.6,
      Math.min(from, bottom - plot.rem) + plot.rem * 0.3,
    );
  }
  if (plot.pointer) {
    const price = x.valueAt(plot.pointer.x);
    const steps =
      price <= middle
        ? sides.buy.filter((s) => s.priceUnits >= price)
        : sides.sell.filter((s) => s.priceUnits <= price);
    plot.vertical("dim", plot.pointer.x, 0, bottom, [3, 3]);
    plot.flag(
      "text",
      `${size(depthOf(steps))} as far as ${label(price)}`,
      plot.pointer.x + 6,
      plot.rem * 0.9,
    );
  }
}

/** @param {Exchange} exchange */
export function mountDepth(exchange) {
  new Plot("depth", [exchange.liveBook, exchange.marginChanged], (plot) => draw(plot, exchange));
}
