// Changing an open order's price or size.

import { el } from "../lib/dom.js";
import { exact } from "../lib/exact.js";
import { money, trimmed } from "../lib/format.js";
import { dialogForm, field, openDialog } from "../ui/dialog.js";
import { toast } from "../ui/notices.js";
import { readAmount, readPrice, spellPrice } from "./input.js";

/** @param {import("../model/exchange.js").Exchange} exchange @param {number} id */
export function openAmend({ account, connection, genesis }, id) {
  const order = account.orders.get(id);
  const market = genesis.market(order?.market);
  if (!order || !market) return;
  const asset = order.unit === "amount" ? market.base : market.quote;
  const price = field("Price", order.price, market.quote.symbol);
  const size = field("Size", trimmed(order.size), asset.symbol);
  price.input.inputMode = size.input.inputMode = "decimal";

  const amend = async () => {
    // A stop order's price can be "market".
    const newPrice = price.input.value === order.price ? null : readPrice(price.input.value);
    const newSize = readAmount(size.input.value, "size", asset);
    const changes = {
      ...(newPrice ? { price: spellPrice(newPrice) } : {}),
      ...(newSize.minus(exact(order.size)).n
        ? { [order.unit]: newSize.down(asset.precision) }
        : {}),
    };
    if (!Object.keys(changes).length) return;
    const result = await connection.submit({
      op: "amend",
      account: account.name ?? "",
      order_id: id,
      ...changes,
    });
    toast(`Order #${id} is amended, and is ${result.status}.`);
  };
  const filled = `The size includes the ${money(order.filled, asset.symbol)} that has filled. `;
  openDialog(`Amend ${order.market} ${order.side} order #${id}`, [
    el(
      "p",
      "",
      exact(order.filled).n > 0n && filled,
      "Only shrinking an order keeps its place in the queue.",
    ),
    dialogForm("Amend order", amend, price.row, size.row),
  ]);
}
