// Says whether what is on screen is live.

import { keptByTab } from "../lib/browser.js";
import { byId, write } from "../lib/dom.js";
import { clock, counted } from "../lib/format.js";
import { toast } from "./notices.js";

const LABELS = {
  connecting: "Connecting",
  live: "Live",
  stale: "Stale",
  offline: "Reconnecting",
  wiped: "Reloading",
};

/** @param {Connection} connection */
export function mountStatus(connection) {
  if (keptByTab.read("wiped")) {
    keptByTab.write("wiped", null);
    toast("The node has a new ledger, or was restored. Accounts and orders may be gone.");
  }
  connection.watch(() => {
    const { state, info, heardAt, unanswered } = connection;
    document.body.dataset.state = state;
    write(byId("status"), LABELS[state]);
    const waiting = unanswered ? ` Waiting to send ${counted(unanswered, "request")}.` : "";
    const since = `What you see is from ${clock(heardAt)}.${waiting}`;
    /** @type {Record<string, string>} */
    const warnings = {
      stale: `The node has gone quiet. ${since}`,
      offline: `The node cannot be reached. ${info ? since : ""} Trying again…`,
    };
    write(byId("outage"), warnings[state] ?? "");
    if (state === "wiped") {
      // The new ledger may have another genesis, so nothing on screen can be kept.
      keptByTab.write("wiped", true);
      location.reload();
    }
  });
}
