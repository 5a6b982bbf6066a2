// One block: its operations in the order that they ran, and its fills.

import { button, el, facts, table } from "../lib/dom.js";
import { clock, counted, grouped, money, sentence } from "../lib/format.js";
import { describeOperation, describeResult, ORDERINGS } from "../rules/words.js";
import { chapter, openDialog } from "./dialog.js";

const ROWS_AT_ONCE = 200;

/** @param {Exchange} exchange @param {number} height @param {number | null} [orderId] to highlight */
export function showBlock(exchange, height, orderId) {
  const earlier = button("", () => showBlock(exchange, height - 1), "← Earlier");
  const later = button("", () => showBlock(exchange, height + 1), "Later →");
  earlier.disabled = height <= exchange.info.oldest_height;
  const read = exchange.connection.call("get_block", { height }).then(
    (block) => contents(block, exchange.info.ordering, orderId),
    // The buttons stay where they are, even past the newest block.
    (error) => [el("p", "problem", sentence(error))],
  );
  openDialog(
    `Block ${grouped(height)}`,
    read.then((parts) => [el("div", "pair", earlier, later), ...parts]),
  );
}

/** @param {Block} block @param {keyof typeof ORDERINGS} ordering
 * @param {number | null} [orderId] */
function contents(block, ordering, orderId) {
  const { ops, results, fills } = block;
  const operations = longTable(["", "Account", "Operation", "Result"], ops, (op, index) => {
    const result = results[index] ?? { ok: true };
    const marked = result.order_id !== undefined && result.order_id === orderId;
    return [
      el("span", "dim", String(index + 1)),
      op.account,
      el(marked ? "mark" : "span", "", describeOperation(op)),
      el("span", result.ok ? "dim" : "sell", describeResult(result)),
    ];
  });
  const matches = longTable(["Account", "As", "Paid", "Received"], fills, (row) => {
    const [account, kind, role, paid, paidAsset, received, receivedAsset] = row;
    const part = kind === "limit" ? role : `${role} (${kind === "call" ? "position" : kind})`;
    return [account, part, money(paid, paidAsset), money(received, receivedAsset)];
  });
  const milliseconds = String(block.time % 1000).padStart(3, "0");
  return [
    facts(
      [
        "Sealed",
        `${new Date(block.time).toLocaleDateString()} ${clock(block.time)}.${milliseconds}`,
      ],
      ["Hash", el("code", "", block.hash)],
      ["Parent", el("code", "", block.parent)],
      ["Ordering", el("span", "", el("code", "", ordering), `: ${ORDERINGS[ordering]}`)],
    ),
    chapter(
      `${counted(ops.length, "operation")}${ops.length > 1 ? ", in the order that they ran" : ""}`,
      ops.length ? operations : el("p", "dim", "An idle node still seals blocks, as a heartbeat."),
    ),
    fills.length > 0 && chapter("Fills, one row for each side", matches),
  ];
}

/** A busy block has thousands of rows, so they come a part at a time.
 * @template Item @param {string[]} headings @param {Item[]} items
 * @param {(item: Item, index: number) => Child[]} cells */
function longTable(headings, items, cells) {
  const holder = el("div", "listing");
  /** @param {number} count */
  const show = (count) => {
    holder.replaceChildren(table(headings, items.slice(0, count).map(cells)));
    const rest = items.length - count;
    if (rest > 0)
      holder.append(
        button("small", () => show(count * 4), `Show more of the other ${grouped(rest)}`),
      );
  };
  show(ROWS_AT_ONCE);
  return holder;
}
