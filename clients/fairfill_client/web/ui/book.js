// The order book. Its rows stay in place and only their text changes. Each side scrolls.

import { button, byId, el, fill, find, showList, write, writeEach } from "../lib/dom.js";
import { exact, most, pixels, Ratio, spell, units } from "../lib/exact.js";
import { brief, grouped, money, NOTHING, percent, WAITING } from "../lib/format.js";
import { paint } from "../lib/observe.js";

/** @typedef {{priceUnits: bigint, sizeUnits: bigint}} BookLevel */

const ROW_REM = 1.45;
// Rows are made only a little beyond what has been scrolled to.
const SPARE_ROWS = 6;
const GROUPINGS = [1n, 10n, 100n, 1000n];

/** A group has the worst price in it, so that an order at that price takes all of it.
 * @param {Side} side @param {bigint} price @param {bigint} step */
const groupOf = (side, price, step) => ((side === "buy" ? price : price + step - 1n) / step) * step;

/** @param {BookLevel[]} levels @param {Side} side @param {bigint} step */
function merged(levels, side, step) {
  if (step === 1n) return levels;
  /** @type {Map<bigint, bigint>} */
  const sizes = new Map();
  for (const { priceUnits, sizeUnits } of levels) {
    const price = groupOf(side, priceUnits, step);
    sizes.set(price, (sizes.get(price) ?? 0n) + sizeUnits);
  }
  return [...sizes].map(([priceUnits, sizeUnits]) => ({ priceUnits, sizeUnits }));
}

/** @param {BookLevel[]} levels */
export function runningTotals(levels) {
  let total = 0n;
  return levels.map((level) => {
    total += level.sizeUnits;
    return { ...level, total };
  });
}

/** @param {{total: bigint}[]} levels with their running totals */
export const depthOf = (levels) => levels.at(-1)?.total ?? 0n;

/** @param {Exchange} exchange @param {Ticket} ticket */
export function mountBook(exchange, ticket) {
  const { liveBook } = exchange;
  const grouping = find("grouping", HTMLSelectElement);
  const boxes = [...byId("levels").querySelectorAll(".side")];
  let [rowPixels, rowsInView, rowsScrolled] = [1, 0, 0];
  const step = () => BigInt(grouping.value || 1);

  /** @param {HTMLElement} list @param {Side} side @param {ReturnType<typeof runningTotals>} levels
   * @param {bigint} deepest */
  function paintSide(list, side, levels, deepest) {
    const { market, account } = exchange;
    const ranks = [...Array(Math.max(rowsInView, levels.length)).keys()];
    const create = () => {
      const take = () => ticket.fill(side === "buy" ? "sell" : "buy", row.value, row.dataset.total);
      const row = button({ tabIndex: -1 }, take, el("span", side), el("span"), el("span", "dim"));
      return row;
    };
    const round = side === "buy" ? "floor" : "ceil";
    const own = [...account.orders.values()]
      .filter((order) => order.market === market.name && order.side === side && !order.waiting)
      .map((order) => groupOf(side, exact(order.price)[round](market.decimals), step()));
    const { calls } = liveBook.book;
    showList(list, side === "buy" ? ranks : ranks.reverse(), Number, create, (row, rank) => {
      const level = levels[rank];
      row.disabled = !level;
      if (!level) {
        row.className = "row";
        for (const cell of row.children) write(cell, "");
        return;
      }
      const called =
        calls?.side === side && groupOf(side, units(calls.price), step()) === level.priceUnits;
      const total = spell(level.total, market.base.precision);
      row.value = spell(level.priceUnits, market.decimals);
      row.dataset.total = total;
      row.className = `row${called ? " called" : ""}${own.includes(level.priceUnits) ? " own" : ""}`;
      row.title = called
        ? `Margin calls make up ${money(calls.size, market.base.symbol)} of this`
        : "";
      row.style.setProperty("--share", `${pixels(level.total, deepest, 100)}%`);
      const size = spell(level.sizeUnits, market.base.precision);
      writeEach(row.children, [grouped(row.value), grouped(size), brief(total)]);
    });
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
    const spread = share
      ? `Spread ${percent(share)}`
      : `No ${bid ? "asks" : ask ? "bids" : "orders"}`;
    write(gap, liveBook.loaded ? spread : WAITING);
  }

  const repaint = paint([liveBook, exchange.account, exchange.tape, exchange.connection], () => {
    const { book, loaded } = liveBook;
    const rows = rowsInView + rowsScrolled + SPARE_ROWS;
    const bids = runningTotals(merged(book.bids.levels, "buy", step()).slice(0, rows));
    const asks = runningTotals(merged(book.asks.levels, "sell", step()).slice(0, rows));
    const deepest = most(depthOf(bids), depthOf(asks));
    paintSide(byId("asks"), "sell", asks, deepest);
    paintSide(byId("bids"), "buy", bids, deepest);
    paintSpread();
    write(byId("book-price"), `Price (${exchange.market.quote.symbol})`);
    write(byId("book-size"), `Size (${exchange.market.base.symbol})`);

    const badge = byId("checksum");
    if (!loaded || exchange.connection.state !== "live") write(badge, "Waiting", "dim");
    else if (book.inStep) write(badge, "✓ in step", "buy");
    else write(badge, "✕ out of step", "sell");
    badge.title = `Checksum: this page sums its own copy of the book to ${book.checksum}, and compares that with the node's sum at every change.`;
  });

  new ResizeObserver(() => {
    const rem = Number.parseFloat(getComputedStyle(document.documentElement).fontSize);
    rowPixels = ROW_REM * rem;
    rowsInView = Math.floor((boxes[0]?.clientHeight ?? 0) / rowPixels);
    repaint();
  }).observe(byId("levels"));
  for (const box of boxes) {
    box.addEventListener("scroll", () => {
      rowsScrolled = Math.ceil(
        Math.max(...boxes.map(({ scrollTop }) => Math.abs(scrollTop))) / rowPixels,
      );
      repaint();
    });
  }
  grouping.addEventListener("change", repaint);
  exchange.chosen.nowAndOnChange(() => {
    const { decimals } = exchange.market;
    fill(grouping, ...GROUPINGS.map((size) => new Option(spell(size, decimals), String(size))));
    for (const box of boxes) box.scrollTop = 0;
  });
}
