// The order ticket.

import { button, el, facts, paragraph } from "../lib/dom.js";
import { exact, fromUnits, ONE, Ratio, ZERO } from "../lib/exact.js";
import { capital, digits, grouped, money, rate } from "../lib/format.js";
import { NodeError, reasonOf } from "../net/connection.js";
import { smallest } from "../rules/rounding.js";
import { because, totalsOf } from "../rules/words.js";
import { showForm } from "../ui/navigation.js";
import { editPosition } from "./borrow.js";
import { Form } from "./form.js";
import {
  Incomplete,
  onStep,
  readAmount,
  readPercent,
  readPositive,
  readPrice,
  roundish,
  spellPrice,
} from "./input.js";
import { describeQuote } from "./quote.js";
import { SlippageGuard } from "./slippage.js";

/** @typedef {{fill: (side: Side, price: string, amount?: string) => void, suggest: () => void}} Ticket */

const SUGGESTED_SHARE = new Ratio(1n, 50n);
/** These types take from the book at the price in the ticket. */
const TAKING = ["gtc", "ioc", "fok"];
/** These wait for a trade to fire them. */
const STOPS = ["stop_loss", "take_profit", "trail", "oco"];
/** These are refused at a price that would trade at once. */
const RESTING = ["post_only", "oco"];

/** @param {Exchange} exchange @returns {Ticket} */
export function mountOrder(exchange) {
  const form = new Form(exchange, "order");
  const { account, liveBook } = exchange;
  const guard = new SlippageGuard(exchange);
  const [side, type] = [form.input("side"), form.input("type")];
  const [price, amount] = [form.input("price"), form.input("amount")];
  // Until the visitor chooses it, the price follows the book. The balances choose the side, once.
  const chosen = { price: false, side: false };

  /** Each type's option names the fields that it needs beside the amount, and says what it does. */
  function chosenType() {
    const option = /** @type {HTMLElement} */ (type.querySelector(":checked"));
    const { fields = "", hint = "" } = option.dataset;
    return { fields: fields.split(" "), hint };
  }
  const buying = () => side.value === "buy";
  const spent = () => (buying() ? exchange.market.quote : exchange.market.base);
  const tick = () => exchange.market.tick ?? fromUnits(1n, exchange.market.decimals);
  /** A margin call, or an order older than the tick, can stand between two ticks.
   * @param {string} level @param {boolean} isAsk */
  function onTick(level, isAsk) {
    const price = onStep(exact(level), tick(), isAsk ? "ceil" : "floor");
    return price.minus(exact(level)).n ? spellPrice(price) : level;
  }
  /** An order that must rest starts on its own side of the book. */
  function bestPrice() {
    const isAsk = buying() !== RESTING.includes(type.value);
    const level = (isAsk ? liveBook.book.asks : liveBook.book.bids).levels[0];
    return level && onTick(level.price, isAsk);
  }
  const lot = () => exchange.market.lot ?? smallest(exchange.market.base);
  /** @param {Ratio} size */
  const setAmount = (size) => form.setAmount("amount", onStep(size, lot()), exchange.market.base);
  const typed = () => exchange.market.name + form.typed();
  /** The limit that is sent is the one that was shown. @type {{typed: string, op: Omit<Operation, "account">} | undefined} */
  let shown;

  /** The worst price that a market order's slippage allows, if it has one. */
  function guardPrice() {
    const slippage = form.input("slippage").value;
    return slippage ? guard.limit(buying() ? "buy" : "sell", exact(slippage), tick()) : undefined;
  }

  function affordable() {
    if (!buying()) return account.free(spent());
    try {
      const { fields } = chosenType();
      const prices = fields
        .filter((name) => ["price", "stop", "limit"].includes(name) && form.input(name).value)
        .map((name) => readPrice(form.input(name).value));
      if (type.value === "market") prices.push(guardPrice() ?? readPrice(bestPrice() ?? ""));
      if (type.value === "trail")
        prices.push(readPrice(bestPrice() ?? "").times(ONE.plus(trail())));
      return account.free(spent()).over(prices.reduce((a, b) => (a.above(b) ? a : b)));
    } catch {
      return ZERO;
    }
  }

  function trail() {
    const share = readPercent(form.input("trail").value, "trail");
    if (!ONE.above(share)) throw new Incomplete("the trail must be under 100%");
    return share;
  }
  /** @param {string} name @param {string} label */
  const priceIn = (name, label) => spellPrice(readPositive(form.input(name).value, label));

  /** @returns {Partial<Operation>} */
  function terms() {
    const then = () =>
      form.input("limit").value.trim() ? priceIn("limit", "limit price") : "market";
    switch (type.value) {
      case "market": {
        const limit = guardPrice();
        return limit ? { price: spellPrice(limit), tif: "ioc" } : { price: "market" };
      }
      case "stop_loss":
      case "take_profit":
        return { price: then(), [type.value]: priceIn("stop", "stop price") };
      case "trail":
        return { price: then(), trail: spellPrice(trail()) };
      case "oco": {
        const stop = { price: then(), stop_loss: priceIn("stop", "stop price") };
        return { op: "place_oco", legs: [{ price: priceIn("price", "price") }, stop] };
      }
      default:
        return {
          price: priceIn("price", "price"),
          tif: /** @type {Operation["tif"]} */ (type.value),
        };
    }
  }

  /** @returns {Omit<Operation, "account">} */
  function operation() {
    const { name, base } = exchange.market;
    const size = readAmount(amount.value, "amount", base).down(base.precision);
    return { op: "place", market: name, side: buying() ? "buy" : "sell", amount: size, ...terms() };
  }

  /** A market order goes as a limit order, so a refusal of that limit is about the slippage.
   * @param {unknown} error @param {Omit<Operation, "account">} op @returns {never} */
  function blameSlippage(error, op) {
    const reason = reasonOf(error) ?? "";
    if (type.value !== "market" || !op.tif) throw error;
    const { quote } = exchange.market;
    const slippage = `with a slippage of ${rate(exact(form.input("slippage").value))}`;
    if (reason === "outside_band")
      throw new NodeError(
        reason,
        `${slippage} it could leave the range of prices allowed, so choose less, or no limit`,
      );
    if (reason !== "insufficient_balance" || !buying()) throw error;
    const cost = exact(op.price ?? "0").times(exact(op.amount ?? "0"));
    const text = `${slippage} this could cost ${money(cost.up(quote.precision), quote.symbol)}, and you have
      ${form.available(quote)}. Choose less slippage, or a smaller amount`;
    throw new NodeError(reason, text);
  }

  /** The up and down arrows move a price by a tick, and the amount by a lot. @param {KeyboardEvent} event */
  function step({ key, target }) {
    if (!(target instanceof HTMLInputElement) || !["ArrowUp", "ArrowDown"].includes(key)) return;
    if (
      !["price", "stop", "limit", "amount"].includes(target.name) ||
      !/^\d*\.?\d*$/.test(target.value)
    )
      return;
    const [size, now] = [target === amount ? lot() : tick(), exact(target.value || "0")];
    const next =
      key === "ArrowUp" ? onStep(now, size).plus(size) : onStep(now, size, "ceil").minus(size);
    if (next.n > 0n) target.value = spellPrice(next);
    target.dispatchEvent(new Event("input", { bubbles: true }));
  }

  function suggest() {
    const { base, quote } = exchange.market;
    side.value = account.free(quote).n && (buying() || !account.free(base).n) ? "buy" : "sell";
    type.value = "market";
    chosen.side = true;
    setAmount(roundish(affordable().times(SUGGESTED_SHARE), base));
    showForm("order");
    amount.focus();
  }

  function emptyHanded() {
    const lacking = spent();
    const { base, quote } = exchange.market;
    const other = buying() ? base : quote;
    const coin = exchange.genesis.coins.find((candidate) => candidate === lacking);
    return [
      paragraph(`You have no free ${lacking.symbol} to ${buying() ? "pay with" : "sell"}.`),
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
      if (!chosen.side && account.loaded && !amount.value && document.activeElement !== price) {
        side.value = account.free(quote).n || !account.free(base).n ? "buy" : "sell";
      }
      chosen.side ||= account.loaded;
      if (!chosen.price && !amount.value && document.activeElement !== price)
        price.value = bestPrice() ?? "";
      const { fields, hint } = chosenType();
      for (const name of ["price", "slippage", "stop", "trail", "limit"]) {
        form.input(name).parentElement?.toggleAttribute("hidden", !fields.includes(name));
      }
      const steps = [
        exchange.market.tick && ` Prices move in steps of ${digits(tick())}.`,
        exchange.market.lot && ` Amounts come in lots of ${digits(lot())}.`,
      ];
      form.caption({
        base: base.symbol,
        quote: quote.symbol,
        free: form.available(spent()),
        hint: hint + steps.filter(Boolean).join(""),
      });
      return { verb: `${capital(side.value)} ${base.symbol}`, tone: side.value };
    },
    async preview() {
      if (exchange.market.status === "halted")
        throw new Incomplete("this market is halted, and takes no orders until it opens");
      if (account.loaded && !account.free(spent()).n) return emptyHanded();
      if (!amount.value)
        throw new Incomplete("enter an amount or click a level, and the exact fills show here");
      const [plan, { market }] = [{ typed: typed(), op: operation() }, exchange];
      const quote = await form.quote(plan.op).catch((error) => blameSlippage(error, plan.op));
      shown = plan;
      const guarded = type.value === "market" && plan.op.tif;
      return [
        guarded && facts([buying() ? "Never above" : "Never below", grouped(plan.op.price ?? "")]),
        ...describeQuote(market, quote),
        guarded &&
          quote.result.reason === "ioc" &&
          el("p", "dim", "More slippage reaches further into the book."),
      ];
    },
    async submit() {
      const { base } = exchange.market;
      const verb = buying() ? "Bought" : "Sold";
      const op = shown?.typed === typed() ? shown.op : operation();
      // Any other order carries its own limit.
      const isUnlimited = type.value === "market" && !op.tif;
      const result = await account
        .submit(op, (hasWaited) => hasWaited && isUnlimited && "the prices that you saw are old")
        .catch((error) => blameSlippage(error, op));
      const { order_id, status, reason, filled = "0", remaining = "0" } = result;
      amount.value = "";
      shown = undefined;
      chosen.side = true;
      if (result.orders)
        return `Orders ${result.orders.map((leg) => `#${leg.order_id}`).join(" and ")} are placed as a pair.`;
      if (result.waiting) return `Order #${order_id} waits for a trade to fire it.`;
      const { fee } = totalsOf(account.lastTaken.filter((fill) => fill.order_id === order_id));
      const parts = [
        exact(filled).n > 0n &&
          `${verb} ${money(filled, base.symbol)}${fee && `, for a fee of ${fee}`}.`,
        status === "open" && `Order #${order_id} rests with ${money(remaining, base.symbol)}.`,
        status === "cancelled" && `${money(remaining, base.symbol)} did not trade.`,
        reason && `${capital(because(reason))}.`,
      ];
      return parts.filter(Boolean).join(" ");
    },
  });

  form.element.addEventListener("input", ({ target }) => {
    if (target === price) chosen.price = true;
    chosen.side = true;
    const turned =
      target === type || (target instanceof HTMLInputElement && target.name === "side");
    if (turned && !chosen.price) price.value = bestPrice() ?? "";
  });
  form.element.addEventListener("keydown", step);
  form.onChip((share) => setAmount(affordable().times(share)));
  exchange.chosen.watch(() => {
    for (const name of ["price", "amount", "stop", "limit"]) form.input(name).value = "";
    chosen.price = chosen.side = false;
  });
  liveBook.watch(() => price.value || amount.value || form.repaint());

  return {
    suggest,
    fill(takingSide, levelPrice, total = "0") {
      if (STOPS.includes(type.value)) {
        // A stop stays a stop, and the level only names a price for it.
        const rests = type.value === "oco" && takingSide !== side.value;
        const field = form.input(rests ? "price" : "stop");
        if (type.value !== "trail") field.value = onTick(levelPrice, takingSide === "buy");
        field.dispatchEvent(new Event("input", { bubbles: true }));
        showForm("order");
        return;
      }
      side.value = takingSide;
      price.value = onTick(levelPrice, takingSide === "buy");
      if (!TAKING.includes(type.value)) type.value = "gtc";
      chosen.price = chosen.side = true;
      const size = account.loaded && exact(total).above(affordable()) ? affordable() : exact(total);
      if (size.n) setAmount(size);
      showForm("order");
      amount.focus();
      amount.select();
    },
  };
}
