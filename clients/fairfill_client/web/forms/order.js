// The order ticket, which previews the exact fills and their rounding.

import { button, el, facts, table } from "../lib/dom.js";
import { exact, Ratio, sum, ZERO } from "../lib/exact.js";
import { capital, digits, grouped, money, trimmed } from "../lib/format.js";
import { roundingOf } from "../rules/rounding.js";
import { because } from "../rules/words.js";
import { showForm } from "../ui/navigation.js";
import { totalsOf } from "../ui/notices.js";
import { editPosition } from "./borrow.js";
import { Form } from "./form.js";
import { Incomplete, readAmount, readPrice, roundish, spellPrice } from "./input.js";

/** @typedef {import("../model/genesis.js").Market} Market */
/** @typedef {{fill: (side: Side, price: string, amount?: string) => void, suggest: () => void}} Ticket */

const FILL_ROWS_MAX = 5;
const SUGGESTED_SHARE = new Ratio(1n, 50n);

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
function describeQuote(market, { result, own_fills: all }) {
  // An order that meets its owner's own order is on both sides of a match.
  const fills = all.filter((fill) => fill.role === "taker");
  const rest = money(result.remaining ?? "0", market.base.symbol);
  const outcome =
    result.status === "open"
      ? `${rest} would rest in the book${fills.length ? "" : "; nothing trades now"}.`
      : result.status === "cancelled" && `${rest} would not trade.`;
  const notes = el("p", "", outcome, result.reason && ` ${capital(because(result.reason))}.`);
  if (!fills.length) return [notes];
  const { paid, received } = totalsOf(fills);
  const fee = sum(fills.map((fill) => exact(fill.fee)));
  const hidden = fills.length - FILL_ROWS_MAX;
  return [
    facts(
      ["You pay", paid],
      ["You receive", received],
      fee.n > 0n && ["Less a fee of", `${digits(fee, 12)} ${fills[0]?.received_asset}`],
    ),
    table(
      ["Fills now", "Price", "Rounding"],
      fills.slice(0, FILL_ROWS_MAX).map((f) => fillRow(market, f)),
    ),
    hidden > 0 && el("p", "dim", `And ${grouped(hidden)} more.`),
    notes,
  ];
}

/** @param {import("../model/exchange.js").Exchange} exchange @returns {Ticket} */
export function mountOrder(exchange) {
  const form = new Form(exchange, "order");
  const { account, liveBook } = exchange;
  const [side, type] = [form.input("side"), form.input("type")];
  const [price, amount] = [form.input("price"), form.input("amount")];
  // Until the visitor chooses them, the price follows the book and the side follows the balances.
  const chosen = { price: false, side: false };

  const buying = () => side.value === "buy";
  const spent = () => (buying() ? exchange.market.quote : exchange.market.base);
  const bestPrice = () => (buying() ? liveBook.book.asks : liveBook.book.bids).levels[0]?.price;

  function affordable() {
    if (!buying()) return account.free(spent());
    try {
      return account
        .free(spent())
        .over(readPrice(type.value === "market" ? (bestPrice() ?? "") : price.value));
    } catch {
      return ZERO;
    }
  }

  function operation() {
    const { name, base } = exchange.market;
    const terms =
      type.value === "market"
        ? { price: "market" }
        : { price: spellPrice(readPrice(price.value)), tif: type.value };
    const size = readAmount(amount.value, "amount", base).down(base.precision);
    return { op: "place", market: name, side: side.value, amount: size, ...terms };
  }

  function suggest() {
    const { base, quote } = exchange.market;
    side.value = account.free(quote).n && (buying() || !account.free(base).n) ? "buy" : "sell";
    type.value = "market";
    chosen.side = true;
    form.setAmount("amount", roundish(affordable().times(SUGGESTED_SHARE), base), base);
    showForm("order");
    amount.focus();
  }

  function emptyHanded() {
    const lacking = spent();
    const { base, quote } = exchange.market;
    const other = buying() ? base : quote;
    const coin = exchange.genesis.coins.find((candidate) => candidate === lacking);
    return [
      el("p", "", `You have no free ${lacking.symbol} to ${buying() ? "pay with" : "sell"}.`),
      el(
        "div",
        "pair",
        account.free(other).n > 0n &&
          button("small", suggest, `${buying() ? "Sell" : "Buy"} ${base.symbol} first`),
        coin && button("small", () => editPosition(coin), `Borrow ${coin.symbol}`),
      ),
    ];
  }

  form.start({
    label() {
      const { base, quote } = exchange.market;
      if (!chosen.side && account.loaded && !amount.value) {
        side.value = account.free(quote).n || !account.free(base).n ? "buy" : "sell";
      }
      if (!chosen.price && !amount.value && document.activeElement !== price)
        price.value = bestPrice() ?? "";
      /** @type {HTMLElement} */ (price.parentElement).hidden = type.value === "market";
      form.caption({ base: base.symbol, quote: quote.symbol, free: form.available(spent()) });
      return { verb: `${capital(side.value)} ${base.symbol}`, tone: side.value };
    },
    async preview() {
      if (account.loaded && !account.free(spent()).n) return emptyHanded();
      if (!amount.value)
        throw new Incomplete("enter an amount or click a level, and the exact fills show here");
      return describeQuote(exchange.market, await form.quote(operation()));
    },
    async submit() {
      const { base } = exchange.market;
      const verb = buying() ? "Bought" : "Sold";
      const {
        order_id,
        status,
        reason,
        filled = "0",
        remaining = "0",
      } = await form.send(operation());
      amount.value = "";
      chosen.side = true;
      const parts = [
        exact(filled).n > 0n && `${verb} ${money(filled, base.symbol)}.`,
        status === "open" && `Order #${order_id} rests with ${money(remaining, base.symbol)}.`,
        status === "cancelled" && `${money(remaining, base.symbol)} did not trade.`,
        reason && `${capital(because(reason))}.`,
      ];
      return parts.filter(Boolean).join(" ");
    },
  });

  form.element.addEventListener("input", ({ target }) => {
    if (target === price) chosen.price = true;
    if (!(target instanceof HTMLInputElement) || target.name !== "side") return;
    chosen.side = true;
    if (!chosen.price) price.value = bestPrice() ?? "";
  });
  form.onChip((share) => form.setAmount("amount", affordable().times(share), exchange.market.base));
  exchange.chosen.watch(() => {
    price.value = amount.value = "";
    chosen.price = chosen.side = false;
  });
  liveBook.watch(() => price.value || amount.value || form.repaint());

  return {
    suggest,
    fill(takingSide, levelPrice, total = "0") {
      side.value = takingSide;
      price.value = levelPrice;
      if (type.value === "market") type.value = "gtc";
      chosen.price = chosen.side = true;
      const size = account.loaded && exact(total).above(affordable()) ? affordable() : exact(total);
      if (size.n) form.setAmount("amount", size, exchange.market.base);
      showForm("order");
      amount.focus();
      amount.select();
    },
  };
}
