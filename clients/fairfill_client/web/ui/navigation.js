// Moving about: the market switcher, the tabs, and the views of a narrow screen.

import { button, byId, el, write } from "../lib/dom.js";
import { change, grouped, NOTHING } from "../lib/format.js";
import { tabs } from "../lib/keys.js";
import { Observable, paint } from "../lib/observe.js";

/** Changes when another tab or view comes on screen. */
export const layout = new Observable();

/** @param {string} view */
export function showView(view) {
  document.body.dataset.view = view;
  for (const choice of byId("views").querySelectorAll("button")) {
    choice.setAttribute("aria-current", String(choice.value === view));
  }
  layout.changed();
}

/** @param {"order" | "swap" | "borrow" | "settle"} form */
export function showForm(form) {
  byId(`tab-${form}`).click();
  showView("trade");
}

/** @param {import("../model/exchange.js").Exchange} exchange */
export function mountNavigation(exchange) {
  tabs(byId("desk-tabs"), () => layout.changed());
  tabs(byId("mine-tabs"));
  for (const choice of byId("views").querySelectorAll("button")) {
    choice.addEventListener("click", () => showView(choice.value));
  }
  showView("chart");

  const entries = exchange.genesis.markets.map((market) => {
    const [last, move] = [el("span"), el("span")];
    const choose = () => {
      exchange.choose(market);
      history.replaceState(null, "", `?market=${encodeURI(market.name)}`);
    };
    return { market, last, move, tab: button("", choose, el("b", "", market.name), last, move) };
  });
  byId("markets").append(...entries.map((entry) => entry.tab));

  paint([exchange.chosen], () => {
    const chosen = entries.find(({ market }) => market === exchange.market);
    chosen?.tab.scrollIntoView({ block: "nearest", inline: "nearest" });
  });
  paint([exchange.tickersChanged, exchange.chosen], () => {
    for (const { market, last, move, tab } of entries) {
      const ticker = exchange.tickers.get(market);
      const { text, tone } = change(ticker);
      write(last, grouped(ticker?.last ?? NOTHING));
      write(move, ticker?.last ? text : "", tone);
      tab.setAttribute("aria-current", String(market === exchange.market));
    }
  });
}
