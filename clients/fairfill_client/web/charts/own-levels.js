// The visitor's orders, stop prices and call price, as lines across the candle chart.

import { exact } from "../lib/exact.js";
import { callPrice, loanOf } from "../rules/loans.js";

/** @typedef {import("./frame.js").Frame} Frame */
/** @typedef {{colour: import("./plot.js").Colour, name: string, price: bigint, isPinned: boolean}} Level
 * One that is pinned shows at the edge while it is off the scale. */

const ORDERS_MAX = 10;

/** @param {Frame} frame @returns {Level[]} */
function ownLevels(frame) {
  const { account, market, marketMargin } = frame.exchange;
  const orders = [...account.orders.values()].filter((order) => order.market === market.name);
  /** @param {Order} order */
  const isPinned = ({ waiting, oco }) => waiting || account.orders.has(oco ?? 0);
  const plain = orders.filter((order) => !isPinned(order)).slice(-ORDERS_MAX);
  /** @type {Level[]} */
  const levels = [...orders.filter(isPinned), ...plain].flatMap((order) => {
    const { side, waiting, stop_price, stop_loss, take_profit, trail } = order;
    // A trail that has not begun to track shows where it will.
    const level = waiting ? (stop_price ?? stop_loss ?? take_profit) : order.price;
    if (!level) return [];
    const stop = trail ? "trailing stop" : stop_loss ? "stop loss" : "take profit";
    const price = exact(level).floor(market.decimals + 2);
    return [
      { colour: side, name: waiting ? `${side} ${stop}` : side, price, isPinned: isPinned(order) },
    ];
  });
  const position = marketMargin && account.positions.get(marketMargin.coin.symbol);
  if (position) {
    const price = frame.fine(callPrice(marketMargin.coin, loanOf(position)));
    levels.push({ colour: "text", name: "call price", price, isPinned: true });
  }
  return levels;
}

/** @param {Frame} frame */
export function drawOwnLevels(frame) {
  const { plot, right, bottom } = frame;
  const gap = plot.rem * 1.4;
  const [top, floor] = [plot.rem * 2.2, bottom - gap / 2];
  const levels = ownLevels(frame)
    .map((level) => ({ ...level, y: frame.y.at(level.price) }))
    .filter(({ y, isPinned }) => isPinned || (y >= top && y <= floor));
  // With too little room for every label, stops get it first, and then those nearest to the last price.
  const last = frame.y.at(frame.lastPrice);
  const shown = levels
    .sort((a, b) => +b.isPinned - +a.isPinned || Math.abs(a.y - last) - Math.abs(b.y - last))
    .slice(0, Math.max(1, Math.floor((floor - top) / gap)))
    .sort((a, b) => a.y - b.y);
  for (const { colour, y } of levels.filter(({ y }) => y >= top && y <= floor)) {
    plot.horizontal(colour, y, right, [2, 3]);
  }
  let free = top;
  for (const [index, { colour, name, price, y }] of shown.entries()) {
    const text = `${y < top ? "↑ " : y > floor ? "↓ " : ""}Your ${name} ${frame.label(price)}`;
    const at = Math.min(Math.max(y, free), floor - (shown.length - 1 - index) * gap);
    free = at + gap;
    plot.flag(colour, text, plot.rem * 0.4, at);
    frame.captions.push(`${text}.`);
  }
}
