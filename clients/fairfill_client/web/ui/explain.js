// Explain a fill: who was maker and why, the exact price, the rounding, and the rule.

import { button, el, facts, paragraph } from "../lib/dom.js";
import { exact } from "../lib/exact.js";
import { amountOf, digits, duration, grouped, moment, money, rate } from "../lib/format.js";
import { ignoreRefusal } from "../net/connection.js";
import { feeOf, roundingOf, ruleOf, smallest } from "../rules/rounding.js";
import { showBlock } from "./block.js";
import { chapter, openDialog } from "./dialog.js";
import { whatCallCost } from "./explain-margin.js";

/** @type {Record<string, string>} */
const KINDS = { limit: "order", call: "margin call", settle: "force settlement", swap: "swap" };
// Enough decimals to show what rounding cut off.
const EXTRA_DECIMALS = 6;

/** @param {Exchange} exchange @param {Market} market @param {Trade} trade */
export function explainTrade(exchange, market, trade) {
  openDialog(title(market, trade.id), explanation(exchange, market, trade));
}

/** @param {Exchange} exchange @param {string | null} name @param {number} id */
export function explainTradeById(exchange, name, id) {
  const market = exchange.genesis.market(name);
  if (!market) return;
  const read = async () => {
    const params = { market: market.name, before: id + 1, limit: 1 };
    const [trade] = (await exchange.connection.call("get_trades", params)).items;
    if (trade?.id !== id) throw new Error("the node no longer keeps this trade");
    return explanation(exchange, market, trade);
  };
  openDialog(title(market, id), read());
}

/** @param {Market} market @param {number} id */
const title = (market, id) => `${market.name} trade ${grouped(id)}, explained`;

/** @param {Exchange} exchange @param {Market} market @param {Trade} trade */
async function explanation(exchange, market, trade) {
  /** @param {"maker" | "taker"} role @returns {Promise<Order | undefined> | undefined} */
  const orderOf = (role) => {
    const asked = { account: trade[role], order_id: trade[`${role}_order_id`] };
    if (asked.order_id === null) return undefined;
    return exchange.connection.call("get_order", asked).catch(ignoreRefusal);
  };
  const { coin } = market;
  const [resting, incoming, cost] = await Promise.all([
    orderOf("maker"),
    orderOf("taker"),
    trade.kind === "call" && coin && whatCallCost(exchange, coin, trade).catch(ignoreRefusal),
  ]);
  /** @param {string} owner @param {Order | undefined} order */
  const whyFired = (owner, order) => {
    const id = order?.fired_by;
    if (!order || !id) return null;
    const open = button(
      "link",
      () => explainTradeById(exchange, market.name, id),
      `trade ${grouped(id)}`,
    );
    const text = `${owner}'s order #${order.order_id} was a stop order. It waited outside the book until `;
    return chapter("What fired the stop", paragraph(text, open, " fired it."));
  };
  const rule = ruleOf(market, trade);
  const block = `Open block ${grouped(trade.height)}, sealed at ${moment(trade.time)}`;
  return [
    el("div", "parties", party(market, trade, "maker"), party(market, trade, "taker")),
    chapter(`Why ${trade.maker} was the maker`, paragraph(whyMaker(market, trade, resting))),
    cost || null,
    whyFired(trade.taker, incoming),
    whyFired(trade.maker, resting),
    chapter("The exact price", ...whyPrice(market, trade)),
    chapter("The rounding", ...whyRounded(market, trade)),
    chapter(`The rule: ${rule.name}`, paragraph(rule.text)),
    button("", () => showBlock(exchange, trade.height, trade.taker_order_id), block),
  ];
}

/** @param {Market} market @param {Trade} trade @param {"maker" | "taker"} role */
function party(market, trade, role) {
  const buys = (trade.side === "buy") === (role === "taker");
  const base = { asset: market.base, amount: trade.amount };
  const quote = { asset: market.quote, amount: trade.total };
  const [paid, got] = buys ? [quote, base] : [base, quote];
  const kind = trade[`${role}_kind`];
  const fee = feeOf(market, got.asset, exact(got.amount), role, kind);
  const side = buys ? "buy" : "sell";
  return el(
    "div",
    "party",
    el(
      "small",
      "",
      `${role} · ${kind === "call" && trade.kind === "settle" ? "position" : (KINDS[kind] ?? kind)}`,
    ),
    paragraph(el("strong", "", trade[role]), " ", el("b", `tag ${side}`, buys ? "bought" : "sold")),
    facts(
      ["Paid", money(paid.amount, paid.asset.symbol)],
      ["Received", money(got.amount, got.asset.symbol)],
      fee.n ? ["Less a fee of", amountOf(fee, got.asset)] : ["Fee", "none"],
    ),
  );
}

/** @param {Market} market @param {Trade} trade @param {Order | undefined} resting */
function whyMaker(market, trade, resting) {
  const { maker, taker } = trade;
  const limit = market.coin ? digits(market.coin.maintenanceRatio) : "";
  if (trade.taker_kind === "settle") {
    return `${taker} had asked for force settlement, and the request fell due. The engine takes the
      collateral from the weakest position, called or not, and that was ${maker}'s.`;
  }
  if (trade.maker_kind === "call") {
    return `${maker}'s position was at or below the ratio of ${limit}, so it was waiting in the book
      as a margin call when ${taker}'s order arrived. The weakest position is served first.`;
  }
  const waited = resting ? trade.time - resting.created : 0;
  const age = waited >= 2000 ? `, placed about ${duration(waited)} earlier,` : "";
  const order = `${maker}'s order #${trade.maker_order_id}${age} was already in the book`;
  if (trade.taker_kind === "call") {
    return `${order} when ${taker}'s position was found at or below the ratio of ${limit}. The engine
      then made the position buy back debt from the best orders there.`;
  }
  return `${order} when ${taker}'s ${KINDS[trade.taker_kind]} was processed. Of two orders the one
    processed first is the maker, even within a block. The best price goes first, then the oldest.`;
}

/** @param {Market} market @param {Trade} trade */
function whyPrice({ base, quote, coin, decimals }, trade) {
  const price = exact(trade.exact_price);
  const expansion = trade.exact_price.includes("/")
    ? ` = ${digits(price, decimals + EXTRA_DECIMALS)}`
    : "";
  let source = "A match is at the maker's price, whatever the taker was willing to accept.";
  if (coin && trade.taker_kind === "settle") {
    source = `This is the feed when the request ran, with an offset of ${rate(coin.settleOffset)} in the
      position's favour.`;
  } else if (coin && trade.maker_kind === "call") {
    source = `This is the squeeze price: a waiting margin call offers ${digits(coin.squeezeRatio)} times the
      collateral that the feed would give.`;
  } else if (trade.taker_kind === "call") {
    source =
      "A margin call takes the resting order's price, so long as it is within the squeeze price.";
  }
  return [
    el("p", "sum", `${trade.exact_price}${expansion} ${quote.symbol} per ${base.symbol}`),
    paragraph(source, !price.fits(decimals) && ` The tape rounds it down to ${trade.price}.`),
  ];
}

/** @param {Market} market @param {Trade} trade */
function whyRounded(market, trade) {
  const { base, quote } = market;
  const [amount, total] = [money(trade.amount, base.symbol), money(trade.total, quote.symbol)];
  const rounding = roundingOf(
    market,
    exact(trade.exact_price),
    exact(trade.amount),
    exact(trade.total),
  );
  if (!rounding) {
    return [
      el("p", "sum", `${amount} × ${trade.exact_price} = ${total}`),
      paragraph("That comes out in whole units, so the trade was exactly at its price."),
    ];
  }
  const { asset, against, direction, unrounded, moved, by } = rounding;
  const decimals = asset.precision + EXTRA_DECIMALS;
  const price = trade.exact_price.includes("/") ? `(${trade.exact_price})` : trade.exact_price;
  const formula = asset === quote ? `${amount} × ${price}` : `${total} ÷ ${price}`;
  const [loser, winner] =
    against === trade.side ? [trade.taker, trade.maker] : [trade.maker, trade.taker];
  return [
    el(
      "p",
      "sum",
      `${formula} = ${digits(unrounded, decimals)} ${asset.symbol}`,
      el("b", "", `rounded ${direction} to ${amountOf(moved, asset)}`),
    ),
    paragraph(`${asset.symbol} moves in steps of ${digits(smallest(asset), decimals)}. ${loser} was the smaller side, so the
      difference of ${digits(by, decimals)} ${asset.symbol} went in ${winner}'s favour.`),
  ];
}
