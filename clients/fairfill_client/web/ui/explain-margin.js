// Explain what befell a smartcoin: a margin call's cost, a swan, a redemption or a revival.

import { button, el, facts, paragraph, table } from "../lib/dom.js";
import { exact } from "../lib/exact.js";
import { digits, grouped, moment, money } from "../lib/format.js";
import { readMargin } from "../model/margin.js";
import { LEAD_BLOCKS } from "../model/own-calls.js";
import { loanOf, ratioOf } from "../rules/loans.js";
import { describePenalty, REVIVALS, ratioText } from "../rules/words.js";
import { showBlock } from "./block.js";
import { chapter, openDialog } from "./dialog.js";

/** @typedef {(exchange: Exchange, coin: Coin, block: MarginMessage, account?: string) => Child[]} Explainer */

const SEIZED_ROWS_MAX = 50;

/** @param {Exchange} exchange @param {Coin} coin @param {string} price in debt per collateral */
export function listedPrice({ genesis }, coin, price) {
  if (price.endsWith("/0")) return "nothing";
  const { text, unit } = genesis.listed(coin, exact(price));
  return `${text} ${unit}`;
}

/** @param {Exchange} exchange @param {Coin} coin @param {Trade} trade a margin call's */
export async function whatCallCost(exchange, coin, trade) {
  const account = trade.maker_kind === "call" ? trade.maker : trade.taker;
  const since = trade.height - LEAD_BLOCKS;
  const events = (await readMargin(exchange.connection, coin, since, trade.height))
    .flatMap((message) => message.events)
    .filter((event) => "ratio" in event)
    .filter((event) => event.account === account);
  const at = events.findIndex((event) => "trade_id" in event && event.trade_id === trade.id);
  const [before, fill] = [events[at - 1], events[at]];
  if (fill?.type !== "margin_fill" || !fill.feed) return undefined;
  const isKnown = before && before.type !== "margin_cleared" && exact(before.debt).n > 0n;
  const worth = exact(fill.debt_covered).over(exact(fill.feed));
  const after = exact(fill.debt).n ? ratioText(fill.ratio) : "no debt left";
  return chapter(
    `What the call cost ${fill.account}`,
    facts(
      ["Feed", listedPrice(exchange, coin, fill.feed)],
      isKnown && ["Ratio before", ratioOf(loanOf(before), exact(fill.feed)).up(3)],
      ["Ratio after", after],
    ),
    paragraph(`At the feed, ${money(fill.debt_covered, coin.symbol)} was worth ${digits(worth, coin.backing.precision + 2)}
      ${coin.backing.symbol}. The position paid ${money(fill.collateral_paid, coin.backing.symbol)}, so there was
      ${describePenalty(coin, [fill])}.`),
  );
}

/** @type {Explainer} */
function globalSettlement(exchange, coin, { events }) {
  const at = events.findIndex(({ type }) => type === "global_settlement");
  const event = events[at];
  if (event?.type !== "global_settlement") return [];
  const [debt, backing] = [coin.symbol, coin.backing.symbol];
  const feed = events.slice(0, at).findLast((each) => each.type === "feed")?.feed;
  /** @param {{account: string}} position */
  const isOwn = ({ account }) => Number(account === exchange.account.name);
  const seized = events.filter((each) => each.type === "position_seized");
  const rows = seized
    .sort((a, b) => isOwn(b) - isOwn(a))
    .slice(0, SEIZED_ROWS_MAX)
    .map((each) => [each.account, money(each.debt, debt), money(each.collateral_paid, backing)]);
  const why =
    event.cause === "black_swan"
      ? `The weakest position's ratio fell to ${digits(coin.squeezeRatio)} or below, so all its ${backing} could not buy
        its debt back at the squeeze price, and no bid would do instead. That is a black swan. The
        price is the feed, or else the price that takes all of that position's collateral.`
      : `${debt}'s issuer ended it, at a price of their choosing.`;
  return [
    chapter("Why", paragraph(why)),
    facts(
      feed && ["Feed", listedPrice(exchange, coin, feed)],
      ["Settlement price", listedPrice(exchange, coin, event.settlement_price)],
      ["The fund", `${money(event.fund, backing)} for ${money(event.supply, debt)}`],
    ),
    chapter(
      `Every position was closed, ${grouped(seized.length)} in all`,
      paragraph(`Each paid for its debt at that price, however safe it was, and got the rest of its ${backing}
        back. Whoever holds ${debt} keeps it, and may redeem it from the fund.`),
      el("div", "listing", table(["Account", "Debt cleared", "Paid into the fund"], rows)),
    ),
  ];
}

/** @type {Explainer} */
function redemption(_, { symbol, backing }, { events }, account) {
  const sums = events
    .filter((event) => event.type === "redemption")
    .filter((event) => event.account === account)
    .map(({ paid, received, fee }) =>
      facts(
        [`${account} paid`, money(paid, symbol)],
        ["Received", money(received, backing.symbol)],
        ["Fee", exact(fee).n ? money(fee, backing.symbol) : "none"],
        ["Rate", `${digits(exact(received).over(exact(paid)), 6)} ${backing.symbol} per ${symbol}`],
      ),
    );
  const rule = `${symbol} was globally settled, so it was paid from the fund at once. The rate was fixed
    by that settlement, whatever the feed or the book said since. The ${backing.symbol} is rounded down,
    and the holder pays only for what they get.`;
  return [...sums, chapter("The rule", paragraph(rule))];
}

/** @type {Explainer} */
function revival(exchange, coin, { events, supply }) {
  const cause = events.find((event) => event.type === "revival")?.cause ?? "";
  const feed = events.findLast((event) => event.type === "feed")?.feed;
  const [debt, backing] = [coin.symbol, coin.backing.symbol];
  const bids = events
    .filter((event) => event.type === "collateral_bid")
    .filter(({ status }) => status === "accepted")
    .map((bid) => [bid.account, money(bid.debt, debt), money(bid.collateral, backing)]);
  /** @type {Record<string, string>} */
  const heirs = {
    feed: `At a ratio above ${digits(coin.maintenanceRatio)} the fund is a sound loan, so it became the position of the
      issuer, ${coin.issuer}.`,
    bids: "Each got a position with its share of the fund, and what it added. The best bids went first, and the last took only the debt that remained.",
  };
  return [
    chapter("Why", paragraph(`${REVIVALS[cause]} ${heirs[cause] ?? ""}`)),
    facts(feed && ["Feed", listedPrice(exchange, coin, feed)], ["Supply", money(supply, debt)]),
    bids.length > 0 && el("div", "listing", table(["Bidder", "Bid for", "Added"], bids)),
    chapter(
      "What follows",
      paragraph(`${debt} can be borrowed again. The loans that the settlement closed stay closed.`),
    ),
  ];
}

/** By the event's type. @type {Record<string, Explainer>} */
const EXPLAINERS = { global_settlement: globalSettlement, redemption, revival };

/** An event that needs no explanation opens its block.
 * @param {Exchange} exchange @param {Coin} coin @param {number} height @param {string} type
 * @param {string} [account] whose redemption it is */
export function explainMarginEvent(exchange, coin, height, type, account) {
  const explainer = EXPLAINERS[type];
  if (!explainer) return showBlock(exchange, height);
  const parts = readMargin(exchange.connection, coin, height - 1, height).then(([block]) => {
    if (!block) throw new Error("the node no longer keeps this block");
    const label = `Open block ${grouped(height)}, sealed at ${moment(block.time)}`;
    return [
      ...explainer(exchange, coin, block, account),
      button("", () => showBlock(exchange, height), label),
    ];
  });
  return openDialog(`${coin.symbol} ${type.replace("_", " ")}, explained`, parts);
}
