// Live standings, and the projector view that also shows the room how to join.

import { keptByTab } from "../lib/browser.js";
import { button, el, keyedList, table, write } from "../lib/dom.js";
import { gain, grouped, sentence } from "../lib/format.js";
import { field, openDialog } from "./dialog.js";

/** @typedef {import("../model/exchange.js").Exchange} Exchange */

const REFRESH_MS = 2000;
const ROWS = 100;
const PROJECTOR_ROWS = 12;

/** A table that keeps itself up to date while it is on screen.
 * @param {Exchange} exchange @param {number} limit @param {() => boolean} [withSimulated] */
function liveTable({ connection, account }, limit, withSimulated = () => false) {
  const grid = table(["Account", "Worth", "Profit"], []);
  const note = el("p", "dim", "Loading…");
  const element = el("div", "standings", grid, note);
  const show = keyedList(
    /** @type {HTMLElement} */ (grid.tBodies[0]),
    (/** @type {Standing} */ row) => row.account,
    () => el("tr", "", el("td"), el("td"), el("td")),
    (row, standing) => {
      const { text, tone } = gain(standing.profit);
      row.className = standing.account === account.name ? "own" : "";
      write(row.children[0], `${standing.rank}. ${standing.account}`);
      write(row.children[1], grouped(standing.worth));
      write(row.children[2], text, tone);
    },
  );

  async function refresh() {
    const simulated = withSimulated();
    try {
      await connection.ready();
      /** @type {ResultOf<"get_standings">} */
      const { items, unit, next } = await connection.call("get_standings", { limit, simulated });
      if (next !== null && account.name && !items.some((row) => row.account === account.name)) {
        items.push(
          ...(await connection.call("get_standings", { account: account.name, simulated })).items,
        );
      }
      show(items);
      write(
        note,
        items.length
          ? `In ${unit}. Profit is the gain over having made no trade this round.`
          : "Nobody has joined yet.",
      );
    } catch (error) {
      write(note, sentence(error));
    }
  }
  const timer = setInterval(() => {
    if (!element.closest("dialog[open]")) clearInterval(timer);
    else if (!connection.connected)
      write(note, "The node cannot be reached, so these figures are old.");
    else if (!document.hidden) refresh();
  }, REFRESH_MS);
  refresh();
  return { element, refresh };
}

/** @param {Exchange} exchange */
export function openStandings(exchange) {
  const simulated = el("input");
  simulated.type = "checkbox";
  const { element, refresh } = liveTable(exchange, ROWS, () => simulated.checked);
  simulated.addEventListener("change", refresh);
  const controls = el(
    "div",
    "pair",
    el("label", "", simulated, " With simulated traders"),
    button("", () => openProjector(exchange), "Projector view"),
  );
  openDialog("Standings", [controls, element], false);
}

/** @param {Exchange} exchange */
export async function openProjector(exchange) {
  const { registration } = await exchange.connection.refreshInfo();
  // The node keeps only a hash of the code, so it is known here only if this tab set it or came by it.
  const code = field("Join code", registration === "code" ? (keptByTab.read("code") ?? "") : "");
  const address = field(
    "Address",
    keptByTab.read("address") ?? location.origin + location.pathname,
  );
  const [picture, caption, warning] = [el("img"), el("strong"), el("p", "problem")];
  picture.alt = "A QR code of the address";

  function draw() {
    const [where, secret] = [address.input.value.trim(), code.input.value.trim()];
    keptByTab.write("address", where);
    const link = secret ? `${where}#code=${encodeURIComponent(secret)}` : where;
    picture.hidden = !where;
    if (where) picture.src = `qr.svg?${new URLSearchParams({ text: link })}`;
    write(caption, `${where.replace(/\/$/, "")}${secret && `\nCode: ${secret}`}`);
    const isLocal = /\/\/(localhost|127\.|\[::1\]|0\.0\.0\.0)/.test(where);
    write(
      warning,
      isLocal ? "Only this machine can open that address. Enter the one for the room." : "",
    );
  }
  address.input.maxLength = 120;
  code.input.maxLength = 64;
  for (const { input } of [address, code]) input.addEventListener("change", draw);
  const join = el(
    "div",
    "join",
    picture,
    caption,
    warning,
    address.row,
    registration === "code" && code.row,
  );
  if (registration !== "closed") draw();
  openDialog(
    "Standings",
    [
      el(
        "div",
        "projector",
        liveTable(exchange, PROJECTOR_ROWS).element,
        registration !== "closed" && join,
      ),
    ],
    false,
  );
}
