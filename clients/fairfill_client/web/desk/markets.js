// The desk's markets: their status, halts, shocks, bands and new listings.

import {
  Incomplete,
  readAmount,
  readPercent,
  readPositive,
  readPrice,
  spellPrice,
} from "../forms/input.js";
import { el, fill, table } from "../lib/dom.js";
import { fromUnits, ONE } from "../lib/exact.js";
import { NOTHING, rate } from "../lib/format.js";
import { paint } from "../lib/observe.js";
import { describeStatus } from "../rules/words.js";
import { chapter, field } from "../ui/dialog.js";
import { choice, operate, task } from "./task.js";

// As in `fairfill admin`: time for the makers to quote, and room for big news.
const OPENS_IN_S = 5;
const SHARE_BAND = "2";

/** @param {Exchange} exchange */
const marketChoice = (exchange) =>
  choice(
    exchange,
    "Market",
    () => exchange.genesis.markets.map(({ name }) => name),
    exchange.market.name,
  );

/** @param {Exchange} exchange */
export function marketList({ genesis, connection, countdown }) {
  const list = el("div", "listing");
  paint([genesis, countdown], () => {
    const rows = genesis.markets.map((market) => [
      market.name,
      el(
        "span",
        market.status === "open" ? "" : "call",
        describeStatus(market, connection.nodeTime),
      ),
      market.band ?? NOTHING,
    ]);
    fill(list, table(["Market", "Status", "Band"], rows));
  });
  return chapter("Markets", list);
}

/** @param {Exchange} exchange */
export function steering(exchange) {
  const market = marketChoice(exchange);
  const move = field("Shock", { placeholder: "+20 or -10" }, "%");
  /** @param {object} change @param {string} news */
  const set = (change, news) => async () => {
    const name = market.input.value;
    // Resuming an open market would stop its trading for a while.
    if ("opens_in" in change && exchange.genesis.market(name)?.status === "open")
      return `${name} is already open.`;
    await operate(exchange, { op: "set_market", market: name, ...change });
    return `${name} ${news}.`;
  };
  const shock = async () => {
    const [, sign = "", size = ""] = move.input.value.match(/^\s*([-−+]?)(.*)$/) ?? [];
    const share = readPercent(size, "shock");
    const falls = sign !== "" && sign !== "+";
    if (falls && !ONE.above(share)) throw new Incomplete("a fall must be under 100%");
    const change = `${falls ? "-" : ""}${spellPrice(share)}`;
    await exchange.connection.call("shake", { market: market.input.value, change });
    return `The traders now value ${market.input.value} ${rate(share)} ${falls ? "lower" : "higher"}.`;
  };
  const { mayShake } = exchange;
  return task(
    exchange,
    "A market",
    [market.row, mayShake && move.row],
    {
      Halt: set({ status: "halted" }, "is halted"),
      Resume: set(
        { opens_in: OPENS_IN_S },
        `is resumed, with ${OPENS_IN_S} seconds for the makers to quote`,
      ),
      ...(mayShake && { Shock: shock }),
    },
    "Shock",
  );
}

/** @param {Exchange} exchange */
export function banding(exchange) {
  const [market, band] = [marketChoice(exchange), field("Band", { value: SHARE_BAND })];
  /** @param {string | null} price_band */
  const set = (price_band) =>
    operate(exchange, { op: "set_market", market: market.input.value, price_band });
  return task(exchange, "Prices allowed", [market.row, band.row], {
    async "Set band"() {
      const factor = readPositive(band.input.value, "band");
      if (!factor.above(ONE))
        throw new Incomplete("a band is a factor above 1: with 2, prices may halve or double");
      const text = spellPrice(factor);
      await set(text);
      return `${market.input.value} takes prices from its last ÷ ${text} to its last × ${text}.`;
    },
    async "No band"() {
      await set(null);
      return `${market.input.value} takes any price.`;
    },
  });
}

/** @param {Exchange} exchange */
export function listing(exchange) {
  const { genesis } = exchange;
  const [symbol, price] = [field("Symbol"), field("Opening price")];
  const about = field("Description", { placeholder: "optional" });
  const symbols = () => genesis.assets.map((asset) => asset.symbol);
  const quote = choice(exchange, "Priced in", symbols, exchange.market.quote.symbol);
  const list = async () => {
    const [base, description] = [symbol.input.value.trim().toUpperCase(), about.input.value.trim()];
    if (!base) throw new Incomplete("enter the symbol");
    const cash = genesis.asset(quote.input.value);
    const isNew = !symbols().includes(base);
    if (isNew) readAmount(price.input.value, "opening price", cash);
    if (!isNew && description) throw new Incomplete(`${base} exists, so its description is fixed`);
    await operate(exchange, {
      op: "create_market",
      base,
      quote: cash.symbol,
      opening_price: spellPrice(readPrice(price.input.value)),
      opens_in: OPENS_IN_S,
      price_band: SHARE_BAND,
      ...(isNew && {
        new_asset: { symbol: base, precision: 0, description: description || undefined },
        tick_size: spellPrice(fromUnits(1n, cash.precision)),
      }),
    });
    for (const { input } of [symbol, about, price]) input.value = "";
    return `${base}/${cash.symbol} is listed, with ${OPENS_IN_S} seconds for the makers to quote.`;
  };
  return task(exchange, "List a share", [symbol.row, about.row, quote.row, price.row], {
    List: list,
  });
}
