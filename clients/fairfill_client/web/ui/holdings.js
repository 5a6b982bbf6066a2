// The visitor's orders, fills, loans and balances.

import { openAmend } from "../forms/amend.js";
import { editPosition } from "../forms/borrow.js";
import { button, byId, el, fill, keyedList, write } from "../lib/dom.js";
import { exact, sum } from "../lib/exact.js";
import {
  capital,
  clock,
  counted,
  digits,
  duration,
  gain,
  grouped,
  money,
  NOTHING,
} from "../lib/format.js";
import { paint } from "../lib/observe.js";
import { ignoreRefusal } from "../net/connection.js";
import { callPrice, loanOf, ratioOf, standing } from "../rules/loans.js";
import { describeStop } from "../rules/words.js";
import { showBlock } from "./block.js";
import { explainTradeById } from "./explain.js";
import { attempt } from "./notices.js";

/** @typedef {import("../model/exchange.js").Exchange} Exchange */
/** @typedef {import("../model/account.js").OwnFill} OwnFill */

const ORDER_ROWS_MAX = 200;
// Every page in a room asks, and each answer values all accounts.
const WORTH_EVERY_MS = 5000;
const WORTH_SOONEST_MS = 1000;

/** @param {string} id */
const rowsOf = (id) => /** @type {HTMLElement} */ (byId(id).querySelector("tbody"));

/** @param {HTMLElement} row @param {string[]} texts */
function writeCells(row, texts) {
  for (const [index, text] of texts.entries()) write(row.children[index], text);
}

/** A cell with a second, smaller line, so that a narrow table hides nothing.
 * @param {string} classes @param {string} [text] @param {...import("../lib/dom.js").Child} detail */
const stacked = (classes, text, ...detail) =>
  el("td", "", el("span", classes, text), " ", el("small", "dim", ...detail));

/** @param {Exchange} exchange */
function mountOrders(exchange) {
  const { account, connection, genesis } = exchange;
  /** @param {Omit<Operation, "account">} op @param {(result: Result) => string} report */
  const run = (op, report) =>
    attempt(async () => report(await connection.submit({ ...op, account: account.name ?? "" })));

  /** @param {Order} order */
  function create({ order_id, side }) {
    const cancel = () => run({ op: "cancel", order_id }, () => `Order #${order_id} is cancelled.`);
    const amend = button("small", () => openAmend(exchange, order_id), "Amend");
    const actions = el("td", "actions", amend, button("small commits", cancel, "Cancel"));
    return el("tr", "", stacked(side), stacked(""), stacked(""), actions);
  }
  const show = keyedList(
    rowsOf("orders"),
    (order) => order.order_id,
    create,
    (row, order) => {
      const unit =
        genesis.market(order.market)?.[order.unit === "amount" ? "base" : "quote"].symbol ?? "";
      const texts = [
        `${capital(order.side)} ${order.market}`,
        `#${order.order_id}${order.waiting ? " waiting" : ""}`,
        grouped(order.price),
        describeStop(order),
        money(order.size, unit),
        exact(order.filled).n ? `${money(order.filled, unit)} filled` : "",
      ];
      for (const [index, part] of row.querySelectorAll("span, small").entries())
        write(part, texts[index] ?? "");
    },
  );

  byId("cancel-all").addEventListener("click", () =>
    run({ op: "cancel_all" }, (result) => `${counted(result.cancelled ?? 0, "order")} cancelled.`),
  );
  paint([account], () => {
    const { size } = account.orders;
    show([...account.orders.values()].slice(-ORDER_ROWS_MAX).reverse());
    write(byId("tab-orders"), size ? `Orders (${grouped(size)})` : "Orders");
    byId("cancel-all").hidden = !size;
    byId("primer").hidden = Boolean(account.name);
  });
}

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
function mountFills(exchange) {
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

/** @param {Exchange} exchange */
function mountLoans(exchange) {
  const { account, genesis, connection } = exchange;
  /** @param {import("../model/genesis.js").Coin} coin */
  function create(coin) {
    const actions = el(
      "td",
      "actions",
      button("small", () => editPosition(coin), "Adjust"),
    );
    return el("tr", "", el("td"), el("td"), el("td"), el("td"), actions);
  }
  const show = keyedList(
    rowsOf("loans"),
    (coin) => coin.symbol,
    create,
    (row, coin) => {
      const loan = loanOf(account.positions.get(coin.symbol));
      const feed = coin.prediction ? null : exchange.marginOf(coin).feed;
      const ratio = feed && ratioOf(loan, feed);
      const mood = ratio ? standing(coin, ratio) : "";
      const limit = coin.prediction ? "never" : genesis.listed(coin, callPrice(coin, loan)).text;
      row.className = mood;
      writeCells(row, [
        money(loan.debt.down(coin.precision), coin.symbol),
        money(loan.collateral.down(coin.backing.precision), coin.backing.symbol),
        ratio ? grouped(ratio.up(3)) : NOTHING,
        mood === "called" ? "CALLED" : limit,
      ]);
    },
  );
  paint([account, exchange.marginChanged], () => {
    const count = account.positions.size + account.settlements.length;
    show(genesis.coins.filter((coin) => account.positions.has(coin.symbol)));
    write(byId("tab-loans"), count ? `Loans (${count})` : "Loans");
    const requests = account.settlements.map(({ amount, asset, due }) => {
      const wait = due - connection.nodeTime;
      const when = wait > 0 ? `in ${duration(wait)}` : "as soon as the volume cap allows";
      return el("li", "", `${money(amount, asset)} will be force-settled ${when}.`);
    });
    fill(byId("settlements"), ...requests);
  });
}

/** @param {Exchange} exchange */
function mountBalances({ account, genesis }) {
  const show = keyedList(
    rowsOf("balances"),
    (/** @type {string} */ symbol) => symbol,
    () => el("tr", "", el("td"), el("td"), el("td", "dim"), el("td", "loan")),
    (row, symbol) => {
      const asset = genesis.asset(symbol);
      const free = account.free(asset).down(asset.precision);
      const locked = account.balances[symbol]?.locked ?? "0";
      const backed = [...account.positions.values()].filter(
        (position) => genesis.asset(position.asset).backing === asset,
      );
      const collateral = sum(backed.map((position) => exact(position.collateral)));
      const debt = account.positions.get(symbol)?.debt;
      const loans = [
        collateral.n > 0n && grouped(collateral.down(asset.precision)),
        debt && `owes ${grouped(debt)}`,
      ];
      writeCells(row, [
        symbol,
        grouped(free),
        exact(locked).n ? grouped(locked) : NOTHING,
        loans.filter(Boolean).join(", ") || NOTHING,
      ]);
    },
  );
  paint([account, genesis], () => {
    byId("balances").classList.toggle("no-loans", !account.positions.size);
    show(account.loaded ? genesis.assets.map((asset) => asset.symbol) : []);
  });
}

/** The node values the account, so that the figures are those of the standings.
 * @param {Exchange} exchange */
function mountWorth({ account, connection }) {
  const [worth, profit] = byId("worth").querySelectorAll("b");
  let dueAt = 0;
  async function read() {
    const { name } = account;
    if (!name || document.hidden || Date.now() < dueAt) return;
    dueAt = Date.now() + WORTH_EVERY_MS;
    const page = await connection
      .call("get_standings", { account: name, simulated: true })
      .catch(ignoreRefusal);
    const row = page?.items[0];
    if (!row || name !== account.name) return;
    const { text, tone } = gain(row.profit);
    write(worth, `${grouped(row.worth)} ${page.unit}`);
    write(profit, text, tone);
    byId("worth").hidden = false;
  }
  account.watch(() => {
    dueAt = 0;
    if (!account.loaded) byId("worth").hidden = true;
  });
  setInterval(read, WORTH_SOONEST_MS);
}

/** @param {Exchange} exchange */
export function mountHoldings(exchange) {
  for (const mount of [mountOrders, mountFills, mountLoans, mountBalances, mountWorth])
    mount(exchange);
}
