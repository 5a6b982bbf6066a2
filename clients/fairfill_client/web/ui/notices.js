// Brief notices: the outcome of what the visitor did, and what happened to them meanwhile.

import { byId, el } from "../lib/dom.js";
import { exact, sum } from "../lib/exact.js";
import { digits, money, sentence } from "../lib/format.js";
import { because, ratioText } from "../rules/words.js";

const TOASTS_MAX = 3;
const TOAST_MS = { "": 5000, error: 8000, call: 9000 };

/** @param {string} text @param {keyof typeof TOAST_MS} [tone] */
export function toast(text, tone = "") {
  const list = byId("toasts");
  const notice = el("p", tone, text);
  list.append(notice);
  if (list.childElementCount > TOASTS_MAX) list.firstElementChild?.remove();
  setTimeout(() => notice.remove(), TOAST_MS[tone]);
}

/** Runs an action, and shows the sentence that it returns or its error.
 * @param {() => Promise<string>} action */
export async function attempt(action) {
  try {
    toast(await action());
  } catch (error) {
    toast(sentence(error), "error");
  }
}

/** @param {Fill[]} fills of one order or position */
export function totalsOf(fills) {
  const paid = sum(fills.map((fill) => exact(fill.paid)));
  const received = sum(fills.map((fill) => exact(fill.received)));
  return {
    paid: `${digits(paid, 12)} ${fills[0]?.paid_asset}`,
    received: `${digits(received, 12)} ${fills[0]?.received_asset}`,
  };
}

/** What the visitor did not do by their own hand. @param {AccountEvent[]} events @param {string} [name] */
function announceOwn(events, name) {
  /** @type {Map<string, Fill[]>} */
  const groups = new Map();
  for (const event of events) {
    if (
      event.type === "fill" &&
      (event.role === "maker" || !["limit", "swap"].includes(event.kind))
    ) {
      const key = `${event.kind} ${event.role} ${event.paid_asset} ${event.received_asset}`;
      groups.set(key, [...(groups.get(key) ?? []), event]);
    } else if (event.type === "order" && event.reason === "expired") {
      toast(`Order #${event.order_id} has expired.`);
    } else if (event.type === "settlement" && event.status === "refunded") {
      const why = because(event.reason ?? "");
      toast(`${money(event.amount, event.asset)} of your settlement request came back: ${why}.`);
    } else if (event.type === "grant") {
      toast(`The operator gave you ${money(event.amount, event.asset)}.`);
    } else if (event.type === "transfer" && event.to === name) {
      toast(`${event.from} sent you ${money(event.amount, event.asset)}.`);
    }
  }
  for (const fills of groups.values()) {
    const { paid, received } = totalsOf(fills);
    if (fills[0]?.kind === "call")
      toast(`Your position paid ${paid} to cover ${received} of its debt.`, "call");
    else if (fills[0]?.kind === "settle")
      toast(`Your force settlement turned ${paid} into ${received}.`);
    else toast(`Your resting order traded ${paid} for ${received}.`);
  }
}

/** @param {import("../model/exchange.js").Exchange} exchange */
export function mountNotices(exchange) {
  exchange.account.announce = (events) => announceOwn(events, exchange.account.name);
  exchange.announce = (coin, event) => {
    if (event.type === "margin_call" && event.account === exchange.account.name) {
      toast(
        `Margin call: your ${coin.symbol} position fell to a ratio of ${ratioText(event.ratio)}.`,
        "call",
      );
    } else if (event.type === "global_settlement") {
      const cause =
        event.cause === "black_swan" ? "Black swan: a borrower could not repay, so " : "";
      toast(`${cause}${coin.symbol} is globally settled. Accounts and orders are kept.`, "call");
    } else if (event.type === "revival") toast(`${coin.symbol} is revived.`);
  };
}
