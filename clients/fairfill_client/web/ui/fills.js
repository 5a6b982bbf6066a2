// The visitor's fills and redemptions, a page at a time.

import { button, byId, el, rowsOf, showList, stacked, write } from "../lib/dom.js";
import { exact } from "../lib/exact.js";
import { capital, digits, moment, money, NOTHING } from "../lib/format.js";
import { paint } from "../lib/observe.js";
import { ignoreRefusal } from "../net/connection.js";
import { explainTradeById } from "./explain.js";
import { explainMarginEvent } from "./explain-margin.js";
import { layout } from "./navigation.js";
import { attempt } from "./notices.js";

/** @typedef {import("../model/account.js").OwnRedemption} OwnRedemption */

/** @type {Record<string, string>} */
const CAUSES = {
  call: "margin call",
  settled: "force-settled",
  global: "global settlement",
  settle: "settlement",
};

/** @param {{paid: string, received: string, fee: string}} own
 * @param {string} paidAsset @param {string} receivedAsset */
const exchanged = ({ paid, received, fee }, paidAsset, receivedAsset) =>
  el(
    "td",
    "",
    el("div", "", `−${money(paid, paidAsset)}`),
    el("div", "", `+${money(received, receivedAsset)}`),
    exact(fee).n > 0n && el("small", "", `fee ${money(fee, receivedAsset)}`),
  );

/** @param {Exchange} exchange @param {OwnFill} own */
function fillRow(exchange, own) {
  const explain = () => {
    if (own.trade_id !== null) return explainTradeById(exchange, own.market, own.trade_id);
    const coin = exchange.genesis.coin(own.kind === "call" ? own.received_asset : own.paid_asset);
    const type = own.price === null ? "global_settlement" : "settlement";
    return explainMarginEvent(exchange, coin, own.height, type);
  };
  const cause = el("span", "", own.role);
  if (own.kind !== "limit")
    exchange.account.causeOf(own).then((name) => write(cause, CAUSES[name] ?? name, "call"));
  const decimals = exchange.genesis.market(own.market)?.decimals ?? 8;
  return el(
    "tr",
    "",
    stacked(
      own.side ?? "",
      own.side ? `${capital(own.side)} ${own.market}` : "Position",
      `${moment(own.time)} `,
      cause,
    ),
    el("td", "", own.price ? digits(exact(own.price), decimals) : NOTHING),
    exchanged(own, own.paid_asset, own.received_asset),
    el("td", "actions", button("small", explain, "Explain")),
  );
}

/** @param {Exchange} exchange @param {OwnRedemption} own */
function redemptionRow(exchange, own) {
  const coin = exchange.genesis.coin(own.asset);
  const explain = () => explainMarginEvent(exchange, coin, own.height, "redemption", own.account);
  return el(
    "tr",
    "",
    stacked("feed", `Redeem ${own.asset}`, moment(own.time)),
    el("td", "", NOTHING),
    exchanged(own, own.asset, coin.backing.symbol),
    el("td", "actions", button("small", explain, "Explain")),
  );
}

/** @param {Exchange} exchange */
export function mountFills(exchange) {
  const { account } = exchange;
  /** The pages turned back to, newest first. With none, the fills are live. @type {Page<OwnFill>[]} */
  let pages = [];
  let { name } = account;
  /** @param {OwnFill | OwnRedemption} own */
  const create = (own) => ("asset" in own ? redemptionRow(exchange, own) : fillRow(exchange, own));
  /** Whose redemptions have been read, and from which height on. */
  let read = { redemptions: account.redemptions, from: Number.POSITIVE_INFINITY };
  /** That takes a socket of its own, so it waits until somebody looks. @param {number} from */
  function readRedemptions(from) {
    const { redemptions } = account;
    const until = read.redemptions === redemptions ? read.from : Number.POSITIVE_INFINITY;
    const isWanted =
      account.fillsLoaded && exchange.genesis.coins.length && byId("fills").offsetParent;
    if (!isWanted || from >= until || exchange.connection.state !== "live") return;
    read = { redemptions, from };
    account.readRedemptions(from - 1, until).catch((error) => {
      read.from = until;
      ignoreRefusal(error);
    });
  }
  const repaint = paint([account, layout, exchange.connection], () => {
    if (name !== account.name) pages = [];
    name = account.name;
    const page = pages.at(-1);
    const fills = page?.items ?? account.fills;
    const hasOlder = page ? page.next !== null : account.hasOlderFills;
    const from = hasOlder ? (fills.at(-1)?.height ?? 0) : 0;
    const to = pages.at(-2)?.items.at(-1)?.height ?? Number.POSITIVE_INFINITY;
    readRedemptions(from);
    const redeemed = [...account.redemptions.values()].filter(
      ({ height }) => height >= from && height < to,
    );
    const rows = [...fills, ...redeemed].sort((a, b) => b.height - a.height);
    showList(rowsOf("fills"), rows, (own) => own.serial, create);
    byId("fills-newer").hidden = !page;
    byId("fills-older").hidden = !hasOlder;
  });
  /** @param {Page<OwnFill>[]} turned */
  function turnTo(turned) {
    pages = turned.length > 1 ? turned : [];
    byId("fills").scrollTop = 0;
    byId("fills").focus();
    repaint();
  }
  byId("fills-newer").addEventListener("click", () => turnTo(pages.slice(0, -1)));
  byId("fills-older").addEventListener("click", () =>
    attempt(async () => {
      // Live fills carry no cursor, so the newest page is read again for its `next`.
      const newer = pages.length ? pages : [await account.fillsBefore(null)];
      const cursor = newer.at(-1)?.next ?? null;
      if (cursor !== null) turnTo([...newer, await account.fillsBefore(cursor)]);
    }),
  );
}
