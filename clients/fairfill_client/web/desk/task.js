// What the parts of the operator's desk share.

import { button, el, fill, showOptions } from "../lib/dom.js";
import { NodeError } from "../net/connection.js";
import { chapter, reportIn } from "../ui/dialog.js";

/** A choice that follows the listing.
 * @param {Exchange} exchange @param {string} label @param {() => string[]} options @param {string} chosen */
export function choice({ genesis }, label, options, chosen) {
  const input = el("select");
  genesis.nowAndOnChange(() => showOptions(input, options(), chosen));
  return { input, row: el("label", "field", el("span", "", label), input) };
}

/** The room acts on what the host announces, so nothing is left to run at some later time.
 * @param {Exchange} exchange */
export function needNode({ connection }) {
  if (connection.state !== "live")
    throw new NodeError("disconnected", "the node cannot be reached, so nothing was sent");
}

/** @param {Exchange} exchange @param {Record<string, unknown>} op */
export const operate = ({ connection, info }, op) =>
  connection.submit(
    { ...op, account: info.operator },
    (hasWaited) => hasWaited && "the node was out of reach",
  );

/** A part of the desk, which stays open and says what each of its buttons did.
 * @param {Exchange} exchange @param {string} heading @param {Child[]} rows
 * @param {Record<string, () => Promise<Child>>} actions
 * @param {string} [entered] the action that Enter in a field runs */
export function task(exchange, heading, rows, actions, entered = Object.keys(actions)[0]) {
  const outcome = el("div", { role: "status" });
  let busy = false;
  /** @param {() => Promise<Child>} action */
  async function run(action) {
    if (busy) return;
    busy = true;
    await reportIn(outcome, async () => {
      needNode(exchange);
      fill(outcome, await action());
      outcome.className = "buy";
    });
    busy = false;
  }
  const buttons = Object.entries(actions).map(([verb, action]) => {
    const control = button("commits", () => run(action), verb);
    if (verb === entered) control.type = "submit";
    return control;
  });
  const form = el("form", { autocomplete: "off" }, ...rows, el("div", "pair", ...buttons), outcome);
  form.addEventListener("submit", (event) => event.preventDefault());
  return chapter(heading, form);
}
