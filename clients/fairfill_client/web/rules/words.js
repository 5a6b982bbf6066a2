// Operations, results and margin events in plain words.

import { exact, sum } from "../lib/exact.js";
import {
  amountOf,
  brief,
  capital,
  counted,
  decimal,
  digits,
  duration,
  grouped,
  money,
  rate,
  rough,
  trimmed,
} from "../lib/format.js";

/** Why the engine closed or shrank an order. @type {Record<string, string>} */
const REASONS = {
  dust: "the rest is too small to buy one unit, so it is refunded",
  trimmed: "it is trimmed to a size that can trade whole, and the difference is refunded",
  expired: "it expired",
  ioc: "what cannot trade at once is cancelled",
  self_trade: "it would have traded with its own account",
  insufficient_balance: "the balance ran out",
  oco: "the other order of its pair filled, ran or closed",
  would_cross: "it would have traded at once, and it was post-only",
  cannot_fill: "the book could not fill all of it",
  too_much_work: "it would have traded with too many orders at once",
  suspended: "the operator suspended the account",
  reset: "a new round reset the account",
};

export const UNTIL_OPEN = "until this market opens, it takes only orders that wait in the book";

/** Refusals whose own message speaks to a programmer. @type {Record<string, string>} */
const REFUSALS = {
  would_cross: "a post-only order must wait in the book, and at this price it would trade at once",
  cannot_fill: "the book cannot fill all of it at this price, so a fill-or-kill order does nothing",
  under_min_receive: "the price has moved, and you would receive less than your slippage allows",
  over_max_send: "the price has moved, and you would pay more than your slippage allows",
  amount_too_large: "that amount is larger than the exchange can count",
  supply_limit: "that would issue more than the exchange can count",
  too_much_work: "that would trade with too many orders at once, so try a smaller amount",
  too_many_orders: "you have as many open orders as the exchange allows, so cancel one first",
  too_many_settlements: "you have as many settlement requests as the exchange allows",
  unknown_order: "that order is no longer open, and may just have filled",
  wrong_code: "that is not the join code",
  deadline_passed: "the node was out of reach for over a minute, so your request was dropped",
};

/** The protocol's fields that other refusals name. @type {Record<string, string>} */
const FIELDS = {
  tick_size: "price step",
  lot_size: "lot",
  min_total: "smallest order allowed",
  price_band: "range of prices allowed",
  stop_loss: "stop loss",
  take_profit: "take profit",
  target_ratio: "target ratio",
  opening_price: "opening price",
  post_only: "post-only",
};

/** @param {string} reason @param {string} message the node's */
export function plainRefusal(reason, message) {
  if (reason === "would_cross" && message.includes("opens")) return UNTIL_OPEN;
  const own = REFUSALS[reason];
  if (own) return own;
  if (message.includes("2^63")) return "that number has more digits than the exchange can hold";
  return decimal(message).replace(/`?\b([a-z]+_[a-z]+)\b`?/g, (text, name) => FIELDS[name] ?? text);
}

/** @param {Fill[]} fills of one order or position */
export function totalsOf(fills) {
  const fee = sum(fills, "fee");
  return {
    fee: fee.n ? `${digits(fee, 12)} ${fills[0]?.received_asset}` : "",
    paid: `${digits(sum(fills, "paid"), 12)} ${fills[0]?.paid_asset}`,
    received: `${digits(sum(fills, "received"), 12)} ${fills[0]?.received_asset}`,
  };
}

/** @param {Market} market @param {number} now */
export function describeStatus({ status, opensAt }, now) {
  if (status !== "post_only") return capital(status);
  return opensAt ? `Opens in ${duration(opensAt - now)}` : "Post only";
}

/** @param {string} price an exact one, or "market" */
export const priceText = (price) => (price.includes("/") ? decimal(price) : grouped(price));

/** What fires a waiting order. @param {Order} order */
export function describeStop({ stop_loss, take_profit, trail, stop_price }) {
  const terms = [
    stop_loss && `stop loss ${priceText(stop_loss)}`,
    take_profit && `take profit ${priceText(take_profit)}`,
    trail && `trails by ${rate(exact(trail))}`,
    trail && stop_price && `now at ${rough(exact(stop_price))}`,
  ];
  return terms.filter(Boolean).join(", ");
}

/** The symbol of what an order's size counts. @param {Order} order */
export const unitOf = ({ market, unit }) => market.split("/")[unit === "amount" ? 0 : 1] ?? "";

/** How an order ended. @param {Order} order */
export function describeEnd(order) {
  const { side, status, reason, size, filled, fired_by } = order;
  const unit = unitOf(order);
  const part = status === "filled" ? "" : ` of ${money(size, unit)}`;
  const traded = exact(filled).n ? `${money(filled, unit)}${part}` : "nothing";
  const deed = `${fired_by ? "fired, and " : ""}${side === "buy" ? "bought" : "sold"} ${traded}`;
  const why =
    reason === "ioc"
      ? `the book had no more ${side === "buy" ? "sellers" : "buyers"} at a price that it could take`
      : reason && because(reason);
  return { deed, why: why ?? (status === "filled" ? "" : "it was cancelled") };
}

/** @param {string} reason */
export const because = (reason) => REASONS[reason] ?? reason.replaceAll("_", " ");

/** @param {string | null} ratio */
export const ratioText = (ratio) => (ratio === null ? "–" : grouped(exact(ratio).up(3)));

/** @type {Record<string, string>} */
const TIFS = { post_only: "post only", ioc: "immediate or cancel", fok: "fill or kill" };

/** @param {Operation} op */
export function describeOperation(op) {
  const [base = "", quote = ""] = (op.market ?? "").toUpperCase().split("/");
  const asset = op.asset ?? "";
  const order = `order ${op.order_id === undefined ? op.client_id : `#${op.order_id}`}`;
  /** @param {Record<string, string | null | undefined>} fields */
  const listed = (fields) =>
    Object.entries(fields)
      .flatMap(([name, value]) => (value ? [`${name} ${grouped(trimmed(value))}`] : []))
      .join(", ");
  const trail = op.trail && rate(exact(op.trail));
  const stop = { "stop loss": op.stop_loss, "take profit": op.take_profit, trail };

  switch (op.op) {
    case "place": {
      const size = op.amount
        ? money(op.amount, base)
        : `${base} with ${money(op.total ?? "", quote)}`;
      const price = op.price === "market" ? "any price" : `${op.price} ${quote}`;
      const terms = [TIFS[op.tif ?? ""], listed(stop)].filter(Boolean).join(", ");
      return `offers to ${op.side} ${size} at ${price}${terms ? ` (${terms})` : ""}`;
    }
    case "place_oco":
      return `offers to ${op.side} ${money(op.amount ?? "", base)} by one of two orders`;
    case "cancel":
      return `cancels ${order}`;
    case "amend":
      return `amends ${order}: ${listed({ price: op.price, amount: op.amount, total: op.total, ...stop })}`;
    case "cancel_all":
      return `cancels all orders${op.market ? ` in ${op.market}` : ""}`;
    case "transfer":
      return `sends ${money(op.amount ?? "", asset)} to ${op.to}`;
    case "swap":
      return `swaps ${op.path?.join(" → ")}: ${listed({ send: op.send, receive: op.receive })}`;
    case "adjust_position":
      return `changes its ${asset} position: ${listed({ debt: op.debt, collateral: op.collateral })}`;
    case "publish_feed":
      return `publishes the ${asset} feed at ${op.price}`;
    case "settle":
      return `settles ${money(op.amount ?? "", asset)}`;
    case "global_settle":
      return `settles all ${asset} at ${op.price}`;
    case "bid_collateral":
      return `bids to take over ${asset} debt: ${listed({ debt: op.debt, collateral: op.collateral })}`;
    case "grant":
      return `grants ${money(op.amount ?? "", asset)} to ${op.to}`;
    case "set_account":
      return `${op.suspended ? "suspends" : "reinstates"} ${op.holder}`;
    case "register":
      return "opens an account";
    default:
      return op.op.replaceAll("_", " ");
  }
}

/** @param {Result} result */
export function describeResult(result) {
  if (!result.ok) return `refused: ${because(result.reason ?? "")}`;
  if (result.cancelled !== undefined) return `${counted(result.cancelled, "order")} cancelled`;
  if (result.received) return `received ${grouped(trimmed(result.received))}`;
  if (!result.status) return "done";
  if (result.waiting) return `#${result.order_id} waiting`;
  const partly = result.status !== "filled" && exact(result.filled ?? "0").n > 0n;
  const reason = result.reason ? ` (${result.reason.replaceAll("_", " ")})` : "";
  return `#${result.order_id} ${partly ? "partly filled, " : ""}${result.status}${reason}`;
}

/** @type {Record<string, string>} */
export const REVIVALS = {
  feed: "The feed rose until the fund covered the supply.",
  bids: "Bidders added collateral and took over all the debt.",
  no_supply: "Every coin was redeemed.",
};

/** What sales cost a position beyond the feed.
 * @param {Coin} coin @param {MarginFill[]} fills */
export function describePenalty({ backing }, fills) {
  if (fills.some((fill) => fill.penalty === null)) return "";
  const penalty = sum(fills, "penalty");
  const size = amountOf(penalty.abs(), backing);
  return penalty.n < 0n ? `no penalty: ${size} less than at the feed` : `a penalty of ${size}`;
}

/** @param {Coin} coin @param {MarginEvent} event
 * @returns {{tag: string, tone: string, text: string}} */
export function describeMarginEvent(coin, event) {
  /** @param {string} amount */
  const debt = (amount) => `${brief(amount)} ${coin.symbol}`;
  /** @param {string} amount */
  const backing = (amount) => `${brief(amount)} ${coin.backing.symbol}`;

  switch (event.type) {
    case "margin_call": {
      const text = `${event.account} fell to ${ratioText(event.ratio)}, owing ${debt(event.debt)}.`;
      return { tag: "Called", tone: "call", text };
    }
    case "margin_cleared": {
      const end = exact(event.debt).n ? `is back at ${ratioText(event.ratio)}` : "has no debt left";
      return { tag: "Cleared", tone: "buy", text: `${event.account} ${end}.` };
    }
    case "margin_fill":
    case "settlement": {
      const paid = `${backing(event.collateral_paid)} to ${event.counterparty}`;
      const forced = event.type === "settlement";
      const penalty = forced ? "" : describePenalty(coin, [event]);
      const text = `${event.account} paid ${paid} for ${debt(event.debt_covered)}${penalty && `, with ${penalty}`}.`;
      return { tag: forced ? "Settled" : "Sold", tone: forced ? "feed" : "sell", text };
    }
    case "global_settlement": {
      const text = `Every position is closed. ${backing(event.fund)} now back ${debt(event.supply)}.`;
      return { tag: event.cause === "black_swan" ? "Swan" : "Ended", tone: "sell", text };
    }
    case "revival":
      return { tag: "Revived", tone: "buy", text: REVIVALS[event.cause] ?? "" };
    case "redemption": {
      const text = `${event.account} redeemed ${debt(event.paid)} for ${backing(event.received)}.`;
      return { tag: "Redeem", tone: "feed", text };
    }
    case "collateral_bid": {
      const bid = `${backing(event.collateral)} for ${debt(event.debt)} of debt`;
      return { tag: "Bid", tone: "feed", text: `${event.account}: ${bid}, ${event.status}.` };
    }
    default:
      return { tag: event.type, tone: "", text: "" };
  }
}

/** The sequence in which a block runs its requests, by the node's `ordering`. */
export const ORDERINGS = {
  arrival: "Requests run in the order that they arrived.",
  cancels_first: "Cancels and post-only orders run first, and then the rest, as they arrived.",
  shuffled: "Each account's first request runs in a drawn order, then each one's second.",
};
