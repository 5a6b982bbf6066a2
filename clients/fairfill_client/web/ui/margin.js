// The ladder of positions and the feed of margin events.

import { button, byId, el, keyedList, rowsOf, write } from "../lib/dom.js";
import { exact } from "../lib/exact.js";
import { brief, clock, money, NOTHING, WAITING } from "../lib/format.js";
import { arrowKeys, holdWhileChoosing } from "../lib/keys.js";
import { paint } from "../lib/observe.js";
import { gauge, standing } from "../rules/loans.js";
import { describeMarginEvent, ratioText } from "../rules/words.js";
import { explainTradeById } from "./explain.js";
import { explainMarginEvent } from "./explain-margin.js";

/** @typedef {import("../model/margin.js").Margin} Margin */
/** @typedef {import("../model/margin.js").Happening} Happening */

/** @param {Exchange} exchange @param {Margin} margin @param {HTMLElement} row
 * @param {RankedPosition} position */
function paintRung({ account, genesis }, { coin }, row, position) {
  const ratio = position.ratio ? exact(position.ratio) : null;
  const mood = position.called ? "called" : ratio ? standing(coin, ratio) : "";
  const own = position.account === account.name;
  row.className = `${mood}${own ? " own" : ""}`;
  row.style.setProperty("--share", `${ratio ? gauge(coin, ratio, 2n) : 0}%`);
  row.title = `${position.account} owes ${money(position.debt, coin.symbol)} against ${money(position.collateral, coin.backing.symbol)}`;
  const price = position.call_price && genesis.listed(coin, exact(position.call_price)).text;
  const [name, debt, bar, limit] = row.children;
  write(name, own ? "You" : position.account);
  write(debt, brief(position.debt));
  write(bar, ratioText(position.ratio));
  write(limit, position.called ? "CALLED" : (price ?? NOTHING));
}

/** @param {Exchange} exchange @param {Margin} margin @param {Happening} happening */
function createHappening(exchange, { coin }, { event, height, time }) {
  const { tag, tone, text } = describeMarginEvent(coin, event);
  const account = "account" in event ? event.account : undefined;
  const open = () =>
    "trade_id" in event && event.trade_id !== null
      ? explainTradeById(exchange, event.market, event.trade_id)
      : explainMarginEvent(exchange, coin, height, event.type, account);
  const own = account && account === exchange.account.name;
  return button(
    { className: `happening${own ? " own" : ""}`, tabIndex: -1 },
    open,
    el("b", `tag ${tone}`, tag),
    el("span", "", text),
    el("time", "dim", clock(time)),
  );
}

/** @param {Exchange} exchange */
export function mountMargin(exchange) {
  document.body.classList.remove("no-margin");
  const current = () => /** @type {Margin} */ (exchange.margin);

  const showLadder = keyedList(
    rowsOf("rungs"),
    (/** @type {RankedPosition} */ position) => position.account,
    () => el("tr", "", el("td", "name"), el("td"), el("td", "gauge"), el("td")),
    (row, position) => paintRung(exchange, current(), row, position),
  );
  const showHappenings = keyedList(
    byId("happenings"),
    (/** @type {Happening} */ happening) => happening.serial,
    (happening) => createHappening(exchange, current(), happening),
  );

  let shownCoin = current().coin;
  const repaint = paint([exchange.marginChanged, exchange.chosen], () => {
    const { coin, ladder, hasLadder, loaded, called, happenings, totals } = current();
    write(byId("ladder-title"), `${coin.symbol} positions`);
    write(byId("called"), called.size ? `${called.size} waiting` : "", "hint call");
    const noPositions = totals.settled
      ? "The global settlement closed every position."
      : `Nobody has borrowed ${coin.symbol} yet.`;
    byId("rungs").dataset.empty = hasLadder ? noPositions : WAITING;
    byId("happenings").dataset.empty = loaded ? "Nobody has been called lately." : WAITING;
    showLadder(ladder);
    if (coin !== shownCoin || !held()) showHappenings(happenings);
    shownCoin = coin;
  });
  const held = holdWhileChoosing(byId("happenings"), repaint);
  arrowKeys(byId("happenings"));
}
