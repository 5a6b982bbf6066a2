// Moving about: the market switcher, the tabs, and the views of a narrow screen.

import { button, byId, el, showList, write } from "../lib/dom.js";
import { change, grouped, NOTHING } from "../lib/format.js";
import { arrowKeys, tabs } from "../lib/keys.js";
import { Observable, paint } from "../lib/observe.js";
import { describeStatus } from "../rules/words.js";
import { openGuide } from "./guide.js";
import { openSnippets } from "./snippets.js";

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

/** @param {Exchange} exchange */
export function mountNavigation(exchange) {
  for (const id of ["desk-tabs", "mine-tabs"]) tabs(byId(id), () => layout.changed());
  for (const id of ["levels", "trades", "happenings", "blocks"]) arrowKeys(byId(id));
  // These have no control in them, and the keyboard must still be able to scroll them.
  for (const id of ["rungs", "balances"]) byId(id).tabIndex = 0;
  for (const choice of byId("views").querySelectorAll("button")) {
    choice.addEventListener("click", () => showView(choice.value));
  }
  showView("chart");

  byId("help").addEventListener("click", () => openGuide(exchange));
  byId("snippets").addEventListener("click", () => openSnippets(exchange));
  // These load when they are first asked for, so that a roomful of first loads stays light.
  const standings = () => import("./standings.js");
  byId("standings").addEventListener("click", async () =>
    (await standings()).openStandings(exchange),
  );
  byId("operator").addEventListener("click", async () =>
    (await import("../desk/desk.js")).openDesk(exchange),
  );
  if (new URLSearchParams(location.search).has("projector"))
    standings().then(({ openProjector }) => openProjector(exchange));
  paint([exchange.connection], () => {
    byId("operator").hidden = !exchange.isOperator;
  });

  /** @param {Market} market */
  function create(market) {
    const choose = () => {
      exchange.choose(market);
      history.replaceState(null, "", `?market=${encodeURI(market.name)}`);
    };
    return button("", choose, el("b", "", market.name), el("span"), el("span"));
  }
  /** @param {HTMLElement} tab @param {Market} market */
  function update(tab, market) {
    const ticker = exchange.tickers.get(market);
    const [text, tone] = change(ticker);
    write(tab.children[1], grouped(ticker?.last ?? NOTHING));
    const status = describeStatus(market, exchange.connection.nodeTime);
    if (market.status !== "open") write(tab.children[2], status, "call");
    else write(tab.children[2], ticker?.last ? text : "", tone);
    tab.setAttribute("aria-current", String(market === exchange.market));
  }
  paint([exchange.tickersChanged, exchange.chosen, exchange.genesis, exchange.countdown], () =>
    showList(byId("markets"), exchange.genesis.markets, (market) => market.name, create, update),
  );
  paint([exchange.chosen], () =>
    byId("markets")
      .querySelector("[aria-current=true]")
      ?.scrollIntoView({ block: "nearest", inline: "nearest" }),
  );
}
