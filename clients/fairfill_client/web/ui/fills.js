// The visitor's fills and redemptions, a page at a time.

import { button, byId, el, keyedList, rowsOf, stacked, write } from "../lib/dom.js";
import { exact } from "../lib/exact.js";
import { capital, clock, digits, money, NOTHING } from "../lib/format.js";
import { paint } from "../lib/observe.js";
import { showBlock } from "./block.js";
import { explainTradeById } from "./explain.js";
import { attempt } from "./notices.js";

/** @typedef {import("../model/exchange.js").Exchange} Exchange */
/** @typedef {import("../model/account.js").OwnFill} OwnFill */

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
    exact(fee).n > 0n && el("small", "dim", `fee ${money(fee, receivedAsset)}`),
  );

/** @param {Exchange} exchange @param {OwnFill} own */
function fillRow(exchange, own) {
  const explain = () =>
    own.trade_id === null
      ? showBlock(exchange, own.height)
      : explainTradeById(exchange, own.market, own.trade_id);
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
      `${clock(own.time)} `,
      cause,
    ),
    el("td", "", own.price ? digits(exact(own.price), decimals) : NOTHING),
    exchanged(own, own.paid_asset, own.received_asset),
    el("td", "actions", button("small", explain, "Explain")),
  );
}

/** @param {Exchange} exchange @param {Redemption & Stamp} own */
function redemptionRow(exchange, own) {
  const backing = exchange.genesis.asset(own.asset).backing?.symbol ?? "";
  return el(
    "tr",
    "",
    stacked("feed", `Redeem ${own.asset}`, clock(own.time)),
    el("td", "", NOTHING),
    exchanged(own, own.asset, backing),
    el(
      "td",
      "actions",
      button("small", () => showBlock(exchange, own.height), "Explain"),
    ),
  );
}

/** @param {Exchange} exchange */
export function mountFills(exchange) {
  const { account } = exchange;
  /** The pages turned back to, newest first. With none, the fills are live. @type {Page<OwnFill>[]} */
  let pages = [];
  let { name } = account;
  const show = keyedList(
    rowsOf("fills"),
    (/** @type {OwnFill | (Redemption & Stamp)} */ own) =>
      "serial" in own ? own.serial : `${own.height} ${own.paid}`,
    (own) => ("serial" in own ? fillRow(exchange, own) : redemptionRow(exchange, own)),
  );
  const repaint = paint([account], () => {
    if (name !== account.name) pages = [];
    name = account.name;
    const page = pages.at(-1);
    const fills = page?.items ?? account.fills;
    const hasOlder = page ? page.next !== null : account.hasOlderFills;
    const from = hasOlder ? (fills.at(-1)?.height ?? 0) : 0;
    const to = pages.at(-2)?.items.at(-1)?.height ?? Number.POSITIVE_INFINITY;
    const redeemed = account.redemptions.filter(({ height }) => height >= from && height < to);
    show([...fills, ...redeemed].sort((a, b) => b.height - a.height));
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
      const read = pages.length ? pages : [await account.fillsBefore(null)];
      const cursor = read.at(-1)?.next ?? null;
      if (cursor !== null) turnTo([...read, await account.fillsBefore(cursor)]);
      return undefined;
    }),
  );
}
