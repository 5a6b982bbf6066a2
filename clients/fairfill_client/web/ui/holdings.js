// The visitor's orders, fills, loans and balances.

import { openAmend } from "../forms/amend.js";
import { editPosition } from "../forms/borrow.js";
import { button, byId, el, fill, keyedList, write } from "../lib/dom.js";
import { exact } from "../lib/exact.js";
import { capital, clock, counted, duration, grouped, money, NOTHING } from "../lib/format.js";
import { paint } from "../lib/observe.js";
import { callPrice, loanOf, ratioOf, standing } from "../rules/loans.js";
import { showBlock } from "./block.js";
import { explainTradeById } from "./explain.js";
import { attempt } from "./notices.js";

/** @typedef {import("../model/exchange.js").Exchange} Exchange */

const ORDER_ROWS_MAX = 200;

/** @param {string} id */
const rowsOf = (id) => /** @type {HTMLElement} */ (byId(id).querySelector("tbody"));

/** @param {HTMLElement} row @param {string[]} texts */
function writeCells(row, texts) {
  for (const [index, text] of texts.entries()) write(row.children[index], text);
}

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
    return el("tr", "", el("td"), el("td", side), el("td"), el("td"), el("td", "wide"), actions);
  }
  const show = keyedList(
    rowsOf("orders"),
    (order) => order.order_id,
    create,
    (row, order) => {
      const unit =
        genesis.market(order.market)?.[order.unit === "amount" ? "base" : "quote"].symbol ?? "";
      const sizes = [money(order.size, unit), money(order.filled, unit)];
      const price = `${grouped(order.price)}${order.waiting ? " (waiting)" : ""}`;
      writeCells(row, [order.market, capital(order.side), price, ...sizes]);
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

/** @param {Exchange} exchange */
function mountFills(exchange) {
  /** @param {import("../model/account.js").OwnFill} own */
  function create(own) {
    const explain = () =>
      own.trade_id === null
        ? showBlock(exchange, own.height)
        : explainTradeById(exchange, own.market, own.trade_id);
    return el(
      "tr",
      "",
      el("td", "wide dim", clock(own.time)),
      el("td", "", own.role, own.kind !== "limit" && el("b", `tag ${own.kind}`, own.kind)),
      el("td", "", money(own.paid, own.paid_asset)),
      el("td", "", money(own.received, own.received_asset)),
      el("td", "wide dim", exact(own.fee).n ? money(own.fee, own.received_asset) : NOTHING),
      el("td", "actions", button("small", explain, "Explain")),
    );
  }
  const show = keyedList(rowsOf("fills"), (own) => own.serial, create);
  paint([exchange.account], () => show(exchange.account.fills));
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
    () => el("tr", "", el("td"), el("td"), el("td", "dim")),
    (row, symbol) => {
      const asset = genesis.asset(symbol);
      const free = account.free(asset).down(asset.precision);
      const locked = account.balances[symbol]?.locked ?? "0";
      writeCells(row, [symbol, grouped(free), exact(locked).n ? grouped(locked) : NOTHING]);
    },
  );
  paint([account, genesis], () =>
    show(account.loaded ? genesis.assets.map((asset) => asset.symbol) : []),
  );
}

/** @param {Exchange} exchange */
export function mountHoldings(exchange) {
  for (const mount of [mountOrders, mountFills, mountLoans, mountBalances]) mount(exchange);
}
