// Changing an open order's price or size.

import { el, fill, paragraph } from "../lib/dom.js";
import { exact } from "../lib/exact.js";
import { money, trimmed } from "../lib/format.js";
import { totalsOf } from "../rules/words.js";
import { confirmFirst, dialogForm, field, openDialog } from "../ui/dialog.js";
import { toast } from "../ui/notices.js";
import { problem } from "./form.js";
import { Incomplete, readAmount, readPositive, readPrice, spellPrice } from "./input.js";
import { describeQuote } from "./quote.js";

/** @param {Exchange} exchange @param {number} id */
export function openAmend({ account, connection, genesis }, id) {
  const order = account.orders.get(id);
  const market = genesis.market(order?.market);
  if (!order || !market) return;
  const asset = order.unit === "amount" ? market.base : market.quote;
  const price = field("Price", { value: order.price, inputMode: "decimal" }, market.quote.symbol);
  const size = field("Size", { value: trimmed(order.size), inputMode: "decimal" }, asset.symbol);
  const stopName = order.take_profit ? "take_profit" : "stop_loss";
  const oldStop = order.waiting ? order[stopName] : null;
  const stop = field(
    "Stop price",
    { value: oldStop ?? "", inputMode: "decimal" },
    market.quote.symbol,
  );

  const operation = () => {
    const newSize = readAmount(size.input.value, "size", asset);
    const { filled } = account.orders.get(id) ?? order;
    if (!newSize.above(exact(filled))) {
      throw new Incomplete(
        `${money(filled, asset.symbol)} has filled, so the size must be above that. To stop here, cancel the order`,
      );
    }
    // A stop order's price can be "market".
    const changes = {
      ...(price.input.value !== order.price && { price: spellPrice(readPrice(price.input.value)) }),
      ...(newSize.minus(exact(order.size)).n !== 0n && {
        [order.unit]: newSize.down(asset.precision),
      }),
      ...(oldStop &&
        stop.input.value !== oldStop && {
          [stopName]: spellPrice(readPositive(stop.input.value, "stop price")),
        }),
    };
    if (!Object.keys(changes).length) throw new Incomplete("change the price or the size");
    return { op: "amend", account: account.name ?? "", order_id: id, ...changes };
  };

  const amend = async () => {
    const op = operation();
    const send = async () => {
      const before = account.lastTaken;
      const { status } = await account.submit(op);
      const fills =
        account.lastTaken === before ? [] : account.lastTaken.filter((own) => own.order_id === id);
      const { paid, received, fee } = totalsOf(fills);
      const traded = fills.length
        ? ` It traded ${paid} for ${received}${fee && `, less a fee of ${fee}`}.`
        : "";
      toast(`Order #${id} is amended, and is ${status}.${traded}`);
    };
    const quote = await connection.quote(op);
    if (!quote.own_fills.length) return send();
    const warning = el(
      "p",
      "warning",
      `At ${price.input.value} ${market.quote.symbol} the order trades at once.`,
    );
    const outcome = el("div", "preview", el("div", "", ...describeQuote(market, quote)));
    return confirmFirst(`Trade order #${id} now?`, [warning, outcome], "Amend and trade", send);
  };

  const preview = el("div");
  const form = dialogForm("Amend order", amend, price.row, size.row, oldStop && stop.row);
  let turn = 0;
  form.addEventListener("input", async () => {
    const mine = ++turn;
    const describe = async () => describeQuote(market, await connection.quote(operation()));
    const lines = await describe().catch((error) => [problem(error)]);
    if (mine === turn) fill(preview, ...lines);
  });
  const filled = `The size includes the ${money(order.filled, asset.symbol)} that has filled. `;
  openDialog(`Amend ${order.market} ${order.side} order #${id}`, [
    paragraph(
      exact(order.filled).n > 0n && filled,
      "Only shrinking an order keeps its place in the queue.",
    ),
    form,
    el("div", "preview", preview),
  ]);
}
