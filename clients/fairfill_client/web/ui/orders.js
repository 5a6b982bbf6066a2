// The visitor's open orders.

import { openAmend } from "../forms/amend.js";
import { button, byId, el, keyedList, rowsOf, stacked, write, writeEach } from "../lib/dom.js";
import { exact } from "../lib/exact.js";
import { capital, counted, grouped, money } from "../lib/format.js";
import { holdWhileChoosing } from "../lib/keys.js";
import { paint } from "../lib/observe.js";
import { describeStop } from "../rules/words.js";
import { attempt } from "./notices.js";

/** @typedef {import("../model/exchange.js").Exchange} Exchange */

const ORDER_ROWS_MAX = 200;

/** @param {Exchange} exchange */
export function mountOrders(exchange) {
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
      const isOpen = account.orders.has(order.order_id);
      row.className = isOpen ? "" : "closed";
      writeEach(row.querySelectorAll("span, small"), [
        `${capital(order.side)} ${order.market}`,
        `#${order.order_id}${isOpen ? (order.waiting ? " waiting" : "") : " closed"}`,
        grouped(order.price),
        describeStop(order),
        money(order.size, unit),
        exact(order.filled).n ? `${money(order.filled, unit)} filled` : "",
      ]);
    },
  );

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
    show(shown);
    write(byId("tab-orders"), size ? `Orders (${grouped(size)})` : "Orders");
    byId("cancel-all").hidden = !size;
    byId("primer").hidden = Boolean(account.name);
  });
  const held = holdWhileChoosing(rowsOf("orders"), repaint);
}
