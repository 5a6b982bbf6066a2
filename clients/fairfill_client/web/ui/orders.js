// The visitor's orders, open and closed.

import { openAmend } from "../forms/amend.js";
import { button, byId, el, rowsOf, showList, stacked, write, writeEach } from "../lib/dom.js";
import { exact } from "../lib/exact.js";
import { capital, counted, grouped, moment, money } from "../lib/format.js";
import { holdWhileChoosing } from "../lib/keys.js";
import { paint } from "../lib/observe.js";
import { describeEnd, describeStop, priceText, unitOf } from "../rules/words.js";
import { explainTradeById } from "./explain.js";
import { attempt } from "./notices.js";

const ORDER_ROWS_MAX = 200;

/** @param {Exchange} exchange @param {Order} order */
function closedRow(exchange, order) {
  const { order_id, side, market, fired_by } = order;
  const { deed, why } = describeEnd(order);
  const explain = () => explainTradeById(exchange, market, fired_by ?? 0);
  const cause = fired_by ? button("link", explain, `Fired by trade ${grouped(fired_by)}`) : null;
  return el(
    "tr",
    "",
    stacked(
      side,
      `${capital(side)} ${market}`,
      `#${order_id} ${moment(order.closed ?? order.created)}`,
    ),
    stacked("", priceText(order.price), describeStop(order)),
    stacked("", capital(deed), why && `${capital(why)}. `, cause),
  );
}

/** @param {Exchange} exchange */
export function mountClosedOrders(exchange) {
  const { account } = exchange;
  /** @param {Order} order */
  const create = (order) => closedRow(exchange, order);
  paint([account], () => {
    const orders = [...account.closedOrders.values()];
    orders.sort((a, b) => (b.closed ?? 0) - (a.closed ?? 0) || b.order_id - a.order_id);
    showList(rowsOf("closed"), orders, (order) => order.order_id, create);
    byId("closed-older").hidden = account.olderOrders === null;
  });
  byId("closed-older").addEventListener("click", () => attempt(() => account.readClosedOrders()));
}

/** @param {Exchange} exchange */
export function mountOrders(exchange) {
  const { account } = exchange;
  /** @param {Omit<Operation, "account">} op @param {(result: Result) => string} report */
  const run = (op, report) => attempt(async () => report(await account.submit(op)));

  /** @param {Order} order */
  function create({ order_id, side }) {
    const cancel = () => run({ op: "cancel", order_id }, () => `Order #${order_id} is cancelled.`);
    const amend = button("small", () => openAmend(exchange, order_id), "Amend");
    const actions = el("td", "actions", amend, button("small commits", cancel, "Cancel"));
    return el("tr", "", stacked(side), stacked(""), stacked(""), actions);
  }
  /** @param {HTMLElement} row @param {Order} order */
  function update(row, order) {
    const { oco, waiting, fired_by } = order;
    const unit = unitOf(order);
    const pair =
      oco !== null &&
      (account.orders.has(oco)
        ? `paired with #${oco}`
        : !fired_by && `no stop: #${oco} is cancelled`);
    const state = `${fired_by ? " fired" : ""}${waiting ? " waiting" : ""}`;
    const isOpen = account.orders.has(order.order_id);
    row.className = isOpen ? "" : "closed";
    writeEach(row.querySelectorAll("span, small"), [
      `${capital(order.side)} ${order.market}`,
      `#${order.order_id}${isOpen ? state : " closed"}`,
      priceText(order.price),
      [describeStop(order), pair].filter(Boolean).join(", "),
      money(order.size, unit),
      exact(order.filled).n ? `${money(order.filled, unit)} filled` : "",
    ]);
  }

  byId("cancel-all").addEventListener("click", () =>
    run({ op: "cancel_all" }, (result) => `${counted(result.cancelled ?? 0, "order")} cancelled.`),
  );
  /** @type {Order[]} */
  let shown = [];
  const repaint = paint([account], () => {
    const { size } = account.orders;
    const open = [...account.orders.values()].slice(-ORDER_ROWS_MAX).reverse();
    // While someone aims at a row none moves, or a fill could slide another under the pointer.
    const rows = held() && account.loaded ? [...shown, ...open] : open;
    const latest = new Map(rows.map((order) => [order.order_id, order]));
    shown = [...latest.values()].slice(0, ORDER_ROWS_MAX);
    showList(rowsOf("orders"), shown, (order) => order.order_id, create, update);
    write(byId("tab-orders"), size ? `Orders (${grouped(size)})` : "Orders");
    byId("cancel-all").hidden = !size;
    byId("primer").hidden = Boolean(account.name);
  });
  const held = holdWhileChoosing(rowsOf("orders"), repaint);
}
