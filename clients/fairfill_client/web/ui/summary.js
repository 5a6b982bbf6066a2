// The bar above the charts: the market's figures, and the buttons that shake it.

import { byId, el, showList, write } from "../lib/dom.js";
import { brief, change, grouped, NOTHING } from "../lib/format.js";
import { paint } from "../lib/observe.js";
import { attempt } from "./notices.js";

/** @typedef {[label: string, value: string, tone?: string]} Figure */

/** @param {Exchange} exchange @returns {Figure[]} */
function figures({ genesis, market, tickers, marketMargin: margin }) {
  const ticker = tickers.get(market);
  /** @param {Ratio | null} price */
  const shown = (price) => (margin && price ? genesis.listed(margin.coin, price).text : NOTHING);
  /** @type {Figure[]} */
  const ofCoin = margin
    ? [
        ["Feed", shown(margin.feed), "feed"],
        ["Squeeze price", shown(margin.squeeze), "call"],
        [`${margin.coin.symbol} supply`, margin.loaded ? brief(margin.totals.supply) : NOTHING],
      ]
    : [];
  return [
    ["24h change", ...change(ticker)],
    ...ofCoin,
    ["24h high", grouped(ticker?.high ?? NOTHING)],
    ["24h low", grouped(ticker?.low ?? NOTHING)],
    ["24h volume", ticker ? `${brief(ticker.amount)} ${market.base.symbol}` : NOTHING],
    ["24h trades", grouped(ticker?.trades ?? NOTHING)],
    ["Rounding", market.rounding],
  ];
}

/** @param {Exchange} exchange */
export function mountSummary(exchange) {
  paint([exchange.tickersChanged, exchange.marginChanged, exchange.chosen], () => {
    const { name } = exchange.market;
    const last = exchange.tickers.get(exchange.market)?.last;
    write(byId("market-name"), name);
    write(byId("last"), grouped(last ?? NOTHING));
    showList(
      byId("figures"),
      figures(exchange),
      ([label]) => label,
      ([label]) => el("div", "", el("dt", "", label), el("dd")),
      (row, [, value, tone]) => write(row.children[1], value, tone ?? ""),
    );
    document.title = `${last ?? ""} ${name} · fairfill`;
  });

  paint([exchange.connection, exchange.genesis], () => {
    byId("shake").hidden = !exchange.mayShake || !exchange.stage;
  });
  /** @param {HTMLButtonElement} shaker */
  async function shake({ value, textContent }) {
    await exchange.connection.call("shake", { kind: value });
    const { stage } = exchange;
    if (stage && !exchange.marketMargin) exchange.choose(stage);
    // A cascade is over in seconds, and would hide inside one longer candle.
    exchange.candles.open(exchange.market, "1s");
    const news = `A ${textContent.toLowerCase()} is coming.`;
    if (stage?.status !== "halted") return news;
    return `${news} ${stage.name} is halted, so its book will not follow until it opens.`;
  }
  for (const shaker of byId("shake").querySelectorAll("button"))
    shaker.addEventListener("click", () => attempt(() => shake(shaker)));
}
