// Live standings, and the projector view that also shows the room how to join.

import { kept, keptByTab } from "../lib/browser.js";
import { button, el, showList, table, write } from "../lib/dom.js";
import { gain, grouped, sentence } from "../lib/format.js";
import { ignoreRefusal } from "../net/connection.js";
import { checkbox, field, openDialog } from "./dialog.js";

const REFRESH_MS = 2000;
const WRONG_CODE_MS = 30000;
const ROWS = 100;
const PROJECTOR_ROWS = 12;

/** @param {HTMLElement} element @param {() => unknown} refresh runs now, and while it is on screen */
function keepFresh(element, refresh) {
  const timer = setInterval(() => {
    if (!element.closest("dialog[open]")) clearInterval(timer);
    else if (!document.hidden) refresh();
  }, REFRESH_MS);
  refresh();
}

/** A table that keeps itself up to date while it is on screen.
 * @param {Exchange} exchange @param {number} limit @param {() => boolean} [withSimulated] */
function liveTable({ connection, account }, limit, withSimulated = () => false) {
  const grid = table(["Account", "Worth", "Profit"], []);
  const note = el("p", "dim", "Loading…");
  const element = el("div", "standings", grid, note);
  const body = /** @type {HTMLElement} */ (grid.tBodies[0]);
  const create = () => el("tr", "", el("td"), el("td"), el("td"));
  /** @param {HTMLElement} row @param {Standing} standing */
  function update(row, standing) {
    row.className = standing.account === account.name ? "own" : "";
    write(row.children[0], `${standing.rank}. ${standing.account}`);
    write(row.children[1], grouped(standing.worth));
    write(row.children[2], ...gain(standing.profit));
  }

  async function refresh() {
    const simulated = withSimulated();
    if (connection.state !== "live")
      return write(note, "The node cannot be reached, so these figures are old.");
    try {
      const { items, unit, next } = await connection.call("get_standings", { limit, simulated });
      if (
        next !== null &&
        account.name &&
        !account.suspended &&
        !items.some((row) => row.account === account.name)
      ) {
        items.push(
          ...(await connection.call("get_standings", { account: account.name, simulated })).items,
        );
      }
      showList(body, items, (row) => row.account, create, update);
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
  keepFresh(element, refresh);
  return { element, refresh };
}

/** @param {Exchange} exchange */
export function openStandings(exchange) {
  const simulated = checkbox("With simulated traders");
  const { element, refresh } = liveTable(exchange, ROWS, () => simulated.input.checked);
  simulated.input.addEventListener("change", refresh);
  const projector = button("", () => openProjector(exchange), "Projector view");
  openDialog("Standings", [el("div", "pair", simulated.row, projector), element], false);
}

/** How to join, as text and as a QR code. @param {Exchange} exchange */
function invitation({ connection }) {
  const code = field("Join code", { maxLength: 64 });
  const value = keptByTab.read("address") ?? location.origin + location.pathname;
  const address = field("Address", { value, maxLength: 120 });
  const picture = el("img", { alt: "A QR code of the address" });
  const [caption, warning] = [el("strong"), el("p", "problem")];
  const element = el("div", "join", picture, caption, warning, address.row, code.row);
  element.hidden = true;
  /** A wrong code counts as a failed login, so it is not asked about for a while. @type {Map<string, number>} */
  const wrongAt = new Map();

  /** The node keeps only a hash of the code, so it can only say which of those known here works. */
  async function workingCode() {
    for (const known of [keptByTab.read("code"), kept.read("code")]) {
      if (!known || Date.now() - (wrongAt.get(known) ?? 0) < WRONG_CODE_MS) continue;
      if ((await connection.call("check_code", { code: known })).works) return known;
      wrongAt.set(known, Date.now());
    }
    return "";
  }

  async function draw() {
    const { registration } = await connection.refreshInfo();
    if (registration !== "code") wrongAt.clear();
    const secret = registration === "code" ? await workingCode() : "";
    const lacksCode = registration === "code" && !secret;
    const where = address.input.value.trim();
    const link = secret ? `${where}#code=${encodeURIComponent(secret)}` : where;
    const source = `qr.svg?${new URLSearchParams({ text: link })}`;
    element.hidden = registration === "closed";
    code.row.hidden = !lacksCode;
    picture.hidden = !where;
    if (where && picture.getAttribute("src") !== source) picture.src = source;
    write(caption, `${where.replace(/\/$/, "")}${secret && `\nCode: ${secret}`}`);
    const isLocal = /\/\/(localhost|127\.|\[::1\]|0\.0\.0\.0)/.test(where);
    const warnings = [
      lacksCode && "It takes a code to join, and this browser has none that works. Enter it below.",
      isLocal && "Only this machine can open that address. Enter the one for the room.",
    ];
    write(warning, warnings.filter(Boolean).join(" "));
  }
  const redraw = () => draw().catch(ignoreRefusal);
  address.input.addEventListener("change", () => {
    keptByTab.write("address", address.input.value.trim());
    redraw();
  });
  code.input.addEventListener("change", () => {
    keptByTab.write("code", code.input.value.trim());
    code.input.value = "";
    wrongAt.clear();
    redraw();
  });
  keepFresh(element, redraw);
  return element;
}

/** @param {Exchange} exchange */
export function openProjector(exchange) {
  const parts = [liveTable(exchange, PROJECTOR_ROWS).element, invitation(exchange)];
  openDialog("Standings", [el("div", "projector", ...parts)], false);
}
