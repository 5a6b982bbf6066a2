// The trade tape. Every row opens its explanation.

import { button, byId, el, showList } from "../lib/dom.js";
import { clock, grouped, WAITING } from "../lib/format.js";
import { holdWhileChoosing } from "../lib/keys.js";
import { paint } from "../lib/observe.js";
import { explainTrade } from "./explain.js";

/** @param {Exchange} exchange */
export function mountTape(exchange) {
  const list = byId("trades");

  /** @param {Trade} trade */
  function create(trade) {
    const { market, account } = exchange;
    const own = trade.maker === account.name || trade.taker === account.name;
    const title = `${trade.taker} ${trade.side === "buy" ? "bought from" : "sold to"} ${trade.maker}`;
    return button(
      { className: `row ${trade.kind}${own ? " own" : ""}`, title, tabIndex: -1 },
      () => explainTrade(exchange, market, trade),
      el(
        "span",
        trade.side,
        `${trade.side === "buy" ? "▲" : "▼"} ${grouped(trade.price)}`,
        trade.kind !== "limit" && el("b", `tag ${trade.kind}`, trade.kind),
      ),
      el("span", "", grouped(trade.amount)),
      el("span", "dim", clock(trade.time)),
    );
  }

  let { market } = exchange;
  const repaint = paint([exchange.tape], () => {
    const { trades, loaded } = exchange.tape;
    list.dataset.empty = loaded ? "No trades yet." : WAITING;
    if (market !== exchange.market || !list.childElementCount || !held())
      showList(list, trades, ({ id }) => `${exchange.market.name} ${id}`, create);
    market = exchange.market;
  });
  const held = holdWhileChoosing(list, repaint);
}
