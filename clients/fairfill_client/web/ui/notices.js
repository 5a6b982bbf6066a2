// Brief notices: the outcome of what the visitor did, and what happened to them meanwhile.

import { byId, el } from "../lib/dom.js";
import { money, sentence } from "../lib/format.js";
import { because, describeEnd, priceText, ratioText, totalsOf, unitOf } from "../rules/words.js";

const TOASTS_MAX = 3;
const TOAST_MS = { "": 5000, error: 8000, call: 9000, news: 15000 };

/** @param {string} text @param {keyof typeof TOAST_MS} [tone] */
export function toast(text, tone = "") {
  const list = byId("toasts");
  const notice = el("p", tone, text);
  list.append(notice);
  if (list.childElementCount > TOASTS_MAX) list.firstElementChild?.remove();
  setTimeout(() => notice.remove(), TOAST_MS[tone]);
  return notice;
}

/** Runs an action, and shows the sentence that it returns or its error.
 * @param {() => Promise<string | void>} action */
export async function attempt(action) {
  try {
    const text = await action();
    if (text) toast(text);
  } catch (error) {
    toast(sentence(error), "error");
  }
}

/** @type {Record<string, (paid: string, received: string) => string>} */
const FILL_NEWS = {
  call: (paid, received) =>
    `Margin calls sold ${paid} of your collateral to cover ${received} of your debt`,
  settled: (paid, received) =>
    `A holder's force settlement took ${paid} of your collateral, and cleared ${received} of your debt`,
  global: (paid, received) =>
    `The global settlement took ${paid} of your collateral, and cleared ${received} of your debt`,
  position: (paid, received) => `Your position paid ${paid} to cover ${received} of its debt`,
  settle: (paid, received) => `Your force settlement turned ${paid} into ${received}`,
  limit: (paid, received) => `Your order traded ${paid} for ${received}`,
};

/** The notices of fills, by what they are about. @type {Map<string, {fills: Fill[], notice?: HTMLElement}>} */
const tallies = new Map();

/** A run of like fills is one notice, whose total grows for as long as it is on screen.
 * @param {Fill[]} fills @param {string} cause */
function announceFills(fills, cause) {
  const key = `${cause} ${fills[0]?.paid_asset} ${fills[0]?.received_asset}`;
  const earlier = tallies.get(key);
  const all = earlier?.notice?.isConnected ? [...earlier.fills, ...fills] : fills;
  earlier?.notice?.remove();
  const { paid, received, fee } = totalsOf(all);
  const text = `${FILL_NEWS[cause]?.(paid, received)}${fee && `, less a fee of ${fee}`}.`;
  const notice = toast(text, fills[0]?.kind === "call" ? "call" : "");
  tallies.set(key, { fills: all, notice });
}

/** What the visitor did not do by their own hand.
 * @param {AccountEvent[]} events @param {import("../model/account.js").Account} account */
function announceOwn(events, account) {
  /** @type {Map<string, Fill[]>} */
  const groups = new Map();
  const fired = new Set();
  for (const event of events) {
    if (event.type === "fired") {
      fired.add(event.order_id);
      toast(`A trade at ${priceText(event.price)} fired your stop order #${event.order_id}.`);
    } else if (
      event.type === "fill" &&
      (event.role === "maker" ||
        fired.has(event.order_id) ||
        !["limit", "swap"].includes(event.kind))
    ) {
      const key = `${event.kind} ${event.role} ${event.trade_id === null} ${event.paid_asset} ${event.received_asset}`;
      groups.set(key, [...(groups.get(key) ?? []), event]);
    } else if (
      event.type === "order" &&
      event.status === "cancelled" &&
      fired.has(event.order_id)
    ) {
      const { deed, why } = describeEnd(event);
      toast(`Stop order #${event.order_id} ${deed}: ${why}.`, "error");
    } else if (event.type === "order" && event.reason === "oco") {
      const rest = account.orders.get(event.oco ?? 0);
      if (rest && !rest.fired_by) {
        const left = money(rest.remaining, unitOf(rest));
        const text = `Order #${rest.order_id} filled in part, which cancelled its stop. The other ${left} have none.`;
        toast(text, "call");
      }
    } else if (event.type === "suspension") {
      const news = event.suspended
        ? "suspended your account, and cancelled its orders"
        : "reinstated your account";
      toast(`The operator has ${news}.`, "news");
    } else if (event.type === "reset") {
      const funds = Object.entries(event.balances).map(([symbol, amount]) => money(amount, symbol));
      toast(`You start again, with no orders and ${funds.join(", ") || "no funds"}.`, "news");
    } else if (event.type === "order" && event.reason === "expired") {
      toast(`Order #${event.order_id} has expired.`);
    } else if (event.type === "settlement" && event.status === "refunded") {
      const why = because(event.reason ?? "");
      toast(`${money(event.amount, event.asset)} of your settlement request came back: ${why}.`);
    } else if (event.type === "grant") {
      toast(`The operator gave you ${money(event.amount, event.asset)}.`);
    } else if (event.type === "transfer" && event.to === account.name) {
      toast(`${event.from} sent you ${money(event.amount, event.asset)}.`);
    }
  }
  for (const fills of groups.values()) {
    if (fills[0]) account.causeOf(fills[0]).then((cause) => announceFills(fills, cause));
  }
}

/** @param {Genesis} genesis */
function announceOperator(genesis) {
  let [listed, round] = [genesis.markets.length, genesis.roundStart];
  genesis.watch(() => {
    for (const { name, base } of genesis.markets.slice(listed))
      toast(sentence(`${name} is listed${base.description && `: ${base.description}`}`), "news");
    if (round !== genesis.roundStart)
      toast("A new round has begun, with every profit at zero.", "news");
    [listed, round] = [genesis.markets.length, genesis.roundStart];
  });
}

/** @param {Exchange} exchange */
export function mountNotices(exchange) {
  announceOperator(exchange.genesis);
  exchange.account.announceLostKey = (name) =>
    toast(
      `${name}'s key has been replaced, so you are logged out. Log in with the new one.`,
      "news",
    );
  exchange.account.announce = (events) => announceOwn(events, exchange.account);
  /** @type {HTMLElement | undefined} */
  let called;
  exchange.announce = (coin, event) => {
    if (event.type === "margin_call" && event.account === exchange.account.name) {
      called?.remove();
      called = toast(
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
