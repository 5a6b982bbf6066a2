// What an order would do now: its exact fills, and their rounding.

import { el, facts, paragraph, table } from "../lib/dom.js";
import { exact, sum } from "../lib/exact.js";
import { capital, digits, grouped, money, trimmed } from "../lib/format.js";
import { roundingOf } from "../rules/rounding.js";
import { because, totalsOf } from "../rules/words.js";

const FILL_ROWS_MAX = 5;

/** @param {Market} market @param {Fill} fill */
function fillRow(market, fill) {
  const [amount, total] =
    fill.side === "buy" ? [fill.received, fill.paid] : [fill.paid, fill.received];
  const price = exact(fill.price ?? "0");
  const rounding = roundingOf(market, price, exact(amount), exact(total));
  const note = el("span", "dim", "none");
  if (rounding) {
    const { asset, by, against } = rounding;
    const [sign, whom] = against === fill.side ? ["−", "against you"] : ["+", "in your favour"];
    let decimals = asset.precision + 2;
    while (!by.floor(decimals)) decimals++;
    note.textContent = `${sign}${digits(by, decimals)} ${asset.symbol}`;
    note.title = `Rounded ${whom} by ${digits(by, decimals + 6)} ${asset.symbol}`;
  }
  return [grouped(trimmed(amount)), digits(price, market.decimals + 2), note];
}

/** @param {Market} market @param {Quote} quote */
export function describeQuote(market, { result, own_fills: all }) {
  if (result.orders)
    return [paragraph("The limit order would rest in the book, and the stop would wait.")];
  if (result.waiting) return [paragraph("It would wait outside the book until a trade fires it.")];
  // An order that meets its owner's own order is on both sides of a match.
  const fills = all.filter((fill) => fill.role === "taker");
  const rest = money(result.remaining ?? "0", market.base.symbol);
  const outcome =
    result.status === "open"
      ? `${rest} would rest in the book${fills.length ? "" : "; nothing trades now"}.`
      : result.status === "cancelled" && `${rest} would not trade.`;
  const notes = paragraph(outcome, result.reason && ` ${capital(because(result.reason))}.`);
  if (!fills.length) return [notes];
  const { paid, received, fee } = totalsOf(fills);
  const [out, back] = [sum(fills, "paid"), sum(fills, "received")];
  const average = fills[0]?.side === "buy" ? out.over(back) : back.over(out);
  const hidden = fills.length - FILL_ROWS_MAX;
  return [
    facts(
      ["You pay", paid],
      ["You receive", received],
      fee && ["Less a fee of", fee],
      fills.length > 1 && ["Average price", digits(average, market.decimals + 2)],
      fills.length > 1 && [
        "Worst price",
        digits(exact(fills.at(-1)?.price ?? "0"), market.decimals + 2),
      ],
    ),
    table(
      ["Fills now", "Price", "Rounding"],
      fills.slice(0, FILL_ROWS_MAX).map((f) => fillRow(market, f)),
    ),
    hidden > 0 && el("p", "dim", `And ${grouped(hidden)} more.`),
    notes,
  ];
}
