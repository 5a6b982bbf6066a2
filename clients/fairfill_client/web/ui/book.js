// The order book. Its rows stay in place and only their text changes.

import { button, byId, el, write } from "../lib/dom.js";
import { exact, most, pixels, Ratio, spell } from "../lib/exact.js";
import { brief, grouped, money, NOTHING, percent } from "../lib/format.js";
import { arrowKeys } from "../lib/keys.js";
import { paint } from "../lib/observe.js";

/** @typedef {import("../model/book.js").BookLevel} BookLevel */

const ROW_REM = 1.45;

/** @param {BookLevel[]} levels */
export function runningTotals(levels) {
  let total = 0n;
  return levels.map((level) => {
    total += level.sizeUnits;
    return { ...level, total };
  });
}

/**
 * @param {import("../model/exchange.js").Exchange} exchange
 * @param {import("../forms/order.js").Ticket} ticket
 */
export function mountBook(exchange, ticket) {
  const { liveBook } = exchange;
  let rowsPerSide = 0;

  /** @param {HTMLElement} list @param {Side} side @param {ReturnType<typeof runningTotals>} levels
   * @param {bigint} deepest */
  function paintSide(list, side, levels, deepest) {
    const { market, account } = exchange;
    while (list.childElementCount > rowsPerSide) list.lastElementChild?.remove();
    while (list.childElementCount < rowsPerSide) {
      const take = () => ticket.fill(side === "buy" ? "sell" : "buy", row.value, row.dataset.total);
      const row = button("", take, el("span", side), el("span"), el("span", "dim"));
      row.tabIndex = -1;
      list.append(row);
    }
    const own = [...account.orders.values()]
      .filter((order) => order.market === market.name && order.side === side && !order.waiting)
      .map((order) => exact(order.price)[side === "buy" ? "down" : "up"](market.decimals));
    const { calls } = liveBook.book;
    for (const [index, row] of [...list.querySelectorAll("button")].entries()) {
      const level = levels[side === "buy" ? index : rowsPerSide - 1 - index];
      row.disabled = !level;
      if (!level) {
        row.className = "row";
        for (const cell of row.children) write(cell, "");
        continue;
      }
      const called = calls?.side === side && calls.price === level.price;
      const total = spell(level.total, market.base.precision);
      row.value = level.price;
      row.dataset.total = total;
      row.className = `row${called ? " called" : ""}${own.includes(level.price) ? " own" : ""}`;
      row.title = called
        ? `Margin calls make up ${money(calls.size, market.base.symbol)} of this`
        : "";
      row.style.setProperty("--share", `${pixels(level.total, deepest, 100)}%`);
      write(row.children[0], grouped(level.price));
      write(row.children[1], grouped(level.size));
      write(row.children[2], brief(total));
    }
  }

  function paintSpread() {
    const [bid, ask] = [liveBook.book.bids.levels[0], liveBook.book.asks.levels[0]];
    const trade = exchange.tape.trades[0];
    const [last, gap] = byId("spread").children;
    write(
      last,
      trade ? `${trade.side === "buy" ? "▲" : "▼"} ${grouped(trade.price)}` : NOTHING,
      trade?.side,
    );
    const share = bid && ask && new Ratio(ask.priceUnits - bid.priceUnits, ask.priceUnits);
    if (!liveBook.loaded) write(gap, "Waiting for the node…");
    else
      write(
        gap,
        share ? `Spread ${percent(share)}` : `No ${bid ? "asks" : ask ? "bids" : "orders"}`,
      );
  }

  const repaint = paint([liveBook, exchange.account, exchange.tape, exchange.connection], () => {
    const { book, loaded } = liveBook;
    const bids = runningTotals(book.bids.levels.slice(0, rowsPerSide));
    const asks = runningTotals(book.asks.levels.slice(0, rowsPerSide));
    const deepest = most(bids.at(-1)?.total ?? 0n, asks.at(-1)?.total ?? 0n);
    paintSide(byId("asks"), "sell", asks, deepest);
    paintSide(byId("bids"), "buy", bids, deepest);
    paintSpread();
    write(byId("book-price"), `Price (${exchange.market.quote.symbol})`);
    write(byId("book-size"), `Size (${exchange.market.base.symbol})`);

    const badge = byId("checksum");
    if (!loaded || exchange.connection.state !== "live") write(badge, "Waiting", "dim");
    else if (book.inStep) write(badge, "✓ Checksum in step", "buy");
    else write(badge, "✕ Checksum out of step", "sell");
    badge.title = `This page sums its own copy of the book to ${book.checksum}, and compares that with the node's sum at every change.`;
  });

  arrowKeys(byId("levels"));
  new ResizeObserver(() => {
    const rem = Number.parseFloat(getComputedStyle(document.documentElement).fontSize);
    rowsPerSide = Math.floor(byId("bids").clientHeight / (ROW_REM * rem));
    repaint();
  }).observe(byId("bids"));
}
