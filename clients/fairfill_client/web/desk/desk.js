// The operator's desk: who may join, the round, and the parts for markets and accounts.

import { kept, randomHex } from "../lib/browser.js";
import { button, el, write } from "../lib/dom.js";
import { paint } from "../lib/observe.js";
import { ignoreRefusal } from "../net/connection.js";
import { chapter, checkbox, confirmFirst, field, openDialog } from "../ui/dialog.js";
import { openProjector } from "../ui/standings.js";
import { granting, managing, opening, students } from "./accounts.js";
import { banding, listing, marketList, steering } from "./markets.js";
import { needNode, operate, task } from "./task.js";

const REGISTRATION = {
  open: "Now anyone may join.",
  code: "Now it takes the code to join.",
  closed: "Now nobody else may join.",
};

/** @param {Exchange} exchange */
function joining(exchange) {
  const { connection } = exchange;
  const code = field("Join code", { placeholder: "or leave it to chance" });
  /** @param {Info["registration"]} mode */
  const set = (mode) => async () => {
    const secret =
      mode === "code" ? code.input.value.trim() || randomHex(3).toUpperCase() : undefined;
    await connection.insist("set_registration", { mode, code: secret });
    // For a projector in any of this browser's tabs.
    kept.write("code", secret ?? null);
    code.input.value = secret ?? "";
    await connection.refreshInfo();
    return secret && `The join code is ${secret}.`;
  };
  const now = el("p", "dim");
  paint([connection], () => write(now, REGISTRATION[exchange.info.registration]));
  return task(exchange, "Who may join", [now, code.row], {
    "By code": set("code"),
    Anyone: set("open"),
    Nobody: set("closed"),
  });
}

/** @param {Exchange} exchange */
function round(exchange) {
  function ask() {
    const warning = "Everyone's profit becomes zero, and the present standings are gone.";
    const reset = checkbox(
      "Reset balances too: whoever has no debt starts again, with no orders and a new account's funds.",
    );
    const parts = [el("p", "warning", warning), exchange.info.faucet && reset.row];
    confirmFirst("Start a new round?", parts, "Start the round", async () => {
      needNode(exchange);
      await operate(exchange, { op: "start_round", reset: reset.input.checked });
    });
  }
  const projector = button("", () => openProjector(exchange), "Projector view");
  return chapter("The round", el("div", "pair", button("", ask, "New round"), projector));
}

/** It is built once, so that closing it loses no key. @type {HTMLElement | undefined} */
let desk;

/** @param {Exchange} exchange */
export async function openDesk(exchange) {
  if (!desk) {
    const columns = [
      [marketList, steering, banding],
      [round, listing, granting],
      [joining, opening, managing],
    ].map((parts) => el("div", "", ...parts.map((part) => part(exchange))));
    desk = el("div", "tasks", ...columns, students(exchange));
  }
  for (const keys of desk.querySelectorAll(".keys")) keys.toggleAttribute("hidden", true);
  exchange.connection.refreshInfo().catch(ignoreRefusal);
  await openDialog("The operator's desk", [desk], false);
  desk.querySelector(".students")?.querySelector("button")?.click();
}
