// The node's assets and markets, which the operator may add to, limit or halt at any time.

import { exact, ONE } from "../lib/exact.js";
import { grouped } from "../lib/format.js";
import { Observable } from "../lib/observe.js";

export class Asset {
  /** @param {GenesisAsset} spec */
  constructor(spec) {
    this.symbol = spec.symbol;
    this.precision = spec.precision;
    this.description = spec.description ?? "";
    this.issuer = spec.issuer;
    /** A smartcoin's collateral. @type {Asset | undefined} */
    this.backing = undefined;
    this.prediction = spec.prediction ?? false;
    this.makerFee = exact(spec.maker_fee ?? "0");
    this.takerFee = exact(spec.taker_fee ?? "0");
    this.maintenanceRatio = exact(spec.maintenance_ratio ?? "1.75");
    const initial = spec.initial_ratio ? exact(spec.initial_ratio) : this.maintenanceRatio;
    /** A new loan's ratio must be above this. */
    this.openingRatio = initial.above(this.maintenanceRatio) ? initial : this.maintenanceRatio;
    this.squeezeRatio = exact(spec.squeeze_ratio ?? "1.1");
    this.settleDelayMs = (spec.settle_delay ?? 86400) * 1000;
    this.settleOffset = exact(spec.settle_offset ?? "0");
    this.settleVolume = exact(spec.settle_volume ?? "1");
  }
}

/** @typedef {Asset & {backing: Asset}} Coin */

/** @param {Asset} asset @returns {asset is Coin} */
const isCoin = (asset) => asset.backing !== undefined;

export class Market {
  /** @type {NonNullable<GenesisMarket["status"]>} */
  status = "open";
  /** When a `post_only` market is due to open. @type {number | undefined} */
  opensAt;
  /** @type {string | undefined} */
  band;
  /** @type {Ratio | null} */
  tick = null;
  /** @type {Ratio | null} */
  lot = null;

  /** @param {GenesisMarket} spec @param {Asset} base @param {Asset} quote */
  constructor(spec, base, quote) {
    this.name = `${base.symbol}/${quote.symbol}`;
    this.base = base;
    this.quote = quote;
    this.rounding = spec.rounding ?? "bsip35";
    this.decimals = spec.price_decimals ?? 8;
    /** The smartcoin, if this is its market with its own collateral. */
    this.coin = [base, quote].filter(isCoin).find((c) => c.backing === base || c.backing === quote);
  }

  /** Turns debt per collateral into this market's quote per base.
   * @param {Ratio} price */
  oriented(price) {
    return this.coin === this.base ? ONE.over(price) : price;
  }
}

export class Genesis extends Observable {
  /** @type {Asset[]} */
  assets = [];
  /** @type {Coin[]} */
  coins = [];
  /** @type {Market[]} */
  markets = [];
  /** @type {number | null} */
  roundStart = null;

  /** @param {Connection} connection @param {Info} info */
  constructor(connection, info) {
    super();
    const take = this.#take.bind(this);
    take(info);
    connection.subscribe({ channel: "markets" }, { snapshot: take, message: take });
  }

  /** Nothing is ever delisted, so the objects that panels hold stay valid.
   * @param {Pick<Info, "assets" | "markets" | "round_start">} listing */
  #take({ assets, markets, round_start }) {
    this.roundStart = round_start;
    const known = new Set(this.assets.map((asset) => asset.symbol));
    const added = assets.filter((spec) => !known.has(spec.symbol));
    this.assets.push(...added.map((spec) => new Asset(spec)));
    for (const { symbol, backing } of added) {
      if (backing) this.asset(symbol).backing = this.asset(backing);
    }
    this.coins = this.assets.filter(isCoin);
    const byName = new Map(this.markets.map((market) => [market.name, market]));
    for (const spec of markets) {
      let market = byName.get(`${spec.base}/${spec.quote}`);
      if (!market) {
        market = new Market(spec, this.asset(spec.base), this.asset(spec.quote));
        this.markets.push(market);
      }
      market.status = spec.status ?? "open";
      market.opensAt = spec.opens_at;
      market.band = spec.price_band ?? undefined;
      market.tick = spec.tick_size ? exact(spec.tick_size) : null;
      market.lot = spec.lot_size ? exact(spec.lot_size) : null;
    }
    this.changed();
  }

  /** @param {string} symbol */
  asset(symbol) {
    const asset = this.assets.find((candidate) => candidate.symbol === symbol);
    if (!asset) throw new Error(`the genesis has no asset ${symbol}`);
    return asset;
  }

  /** @param {string | null | undefined} name */
  market(name) {
    return this.markets.find((market) => market.name.toUpperCase() === name?.toUpperCase());
  }

  /** @param {string} symbol */
  coin(symbol) {
    return /** @type {Coin} */ (this.asset(symbol));
  }

  /** Spells a price in debt per collateral the way round that the coin's market is listed.
   * @param {Coin} coin @param {Ratio} price */
  listed(coin, price) {
    const market = this.markets.find((m) => m.coin === coin);
    const { base, quote } = market ?? { base: coin.backing, quote: coin };
    const text = grouped((market?.oriented(price) ?? price).down(market?.decimals ?? 8));
    return { text, unit: `${quote.symbol} per ${base.symbol}` };
  }
}
