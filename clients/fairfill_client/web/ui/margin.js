// The ladder of positions and the feed of margin events.

import { button, byId, el, rowsOf, showList, write, writeEach } from "../lib/dom.js";
import { exact } from "../lib/exact.js";
import { brief, clock, money, NOTHING, WAITING } from "../lib/format.js";
import { holdWhileChoosing } from "../lib/keys.js";
import { paint } from "../lib/observe.js";
import { gauge, standing } from "../rules/loans.js";
import { describeMarginEvent, ratioText } from "../rules/words.js";
import { explainTradeById } from "./explain.js";
import { explainMarginEvent } from "./explain-margin.js";

/** @param {Exchange} exchange */
export function mountMargin(exchange) {
  const { account, genesis } = exchange;
  const current = () => /** @type {Margin} */ (exchange.margin);
  document.body.classList.remove("no-margin");

  const createRung = () => el("tr", "", el("td", "name"), el("td"), el("td", "gauge"), el("td"));
  /** @param {HTMLElement} row @param {RankedPosition} position */
  function paintRung(row, position) {
    const { coin } = current();
    const ratio = position.ratio ? exact(position.ratio) : null;
    const mood = position.called ? "called" : ratio ? standing(coin, ratio) : "";
    const own = position.account === account.name;
    row.className = `${mood}${own ? " own" : ""}`;
    row.style.setProperty("--share", `${ratio ? gauge(coin, ratio, 2n) : 0}%`);
    row.title = `${position.account} owes ${money(position.debt, coin.symbol)} against ${money(position.collateral, coin.backing.symbol)}`;
    const price = position.call_price && genesis.listed(coin, exact(position.call_price)).text;
    writeEach(row.children, [
      own ? "You" : position.account,
      brief(position.debt),
      ratioText(position.ratio),
      position.called ? "CALLED" : (price ?? NOTHING),
    ]);
  }

  /** @param {import("../model/margin.js").Happening} happening */
  function createHappening({ event, height, time }) {
    const { coin } = current();
    const { tag, tone, text } = describeMarginEvent(coin, event);
    const whose = "account" in event ? event.account : undefined;
    const open = () =>
      "trade_id" in event && event.trade_id !== null
        ? explainTradeById(exchange, event.market, event.trade_id)
        : explainMarginEvent(exchange, coin, height, event.type, whose);
    return button(
      { className: `happening${whose && whose === account.name ? " own" : ""}`, tabIndex: -1 },
      open,
      el("b", `tag ${tone}`, tag),
      el("span", "", text),
      el("time", "dim", clock(time)),
    );
  }

  let shownCoin = current().coin;
  const repaint = paint([exchange.marginChanged, exchange.chosen], () => {
    const { coin, ladder, loaded, called, happenings, totals } = current();
    write(byId("ladder-title"), `${coin.symbol} positions`);
    write(byId("called"), called.size ? `${called.size} waiting` : "");
    const noPositions = totals.settled
      ? "The global settlement closed every position."
      : `Nobody has borrowed ${coin.symbol} yet.`;
    byId("rungs").dataset.empty = ladder ? noPositions : WAITING;
    byId("happenings").dataset.empty = loaded ? "Nobody has been called lately." : WAITING;
    showList(rowsOf("rungs"), ladder ?? [], (position) => position.account, createRung, paintRung);
    if (coin !== shownCoin || !held())
      showList(byId("happenings"), happenings, ({ serial }) => serial, createHappening);
    shownCoin = coin;
  });
  const held = holdWhileChoosing(byId("happenings"), repaint);
}
