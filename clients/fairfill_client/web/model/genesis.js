// The node's assets and markets, as `info` lists them.

import { exact, ONE } from "../lib/exact.js";
import { grouped } from "../lib/format.js";

export class Asset {
  /** @param {GenesisAsset} spec */
  constructor(spec) {
    this.symbol = spec.symbol;
    this.precision = spec.precision;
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
   * @param {import("../lib/exact.js").Ratio} price */
  oriented(price) {
    return this.coin === this.base ? ONE.over(price) : price;
  }
}

export class Genesis {
  /** @param {Info} info */
  constructor(info) {
    this.assets = info.assets.map((spec) => new Asset(spec));
    for (const { symbol, backing } of info.assets) {
      if (backing) this.asset(symbol).backing = this.asset(backing);
    }
    this.coins = this.assets.filter(isCoin);
    this.markets = info.markets.map((m) => new Market(m, this.asset(m.base), this.asset(m.quote)));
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

  /** Spells a price in debt per collateral the way round that the coin's market is listed.
   * @param {Coin} coin @param {import("../lib/exact.js").Ratio} price */
  listed(coin, price) {
    const market = this.markets.find((m) => m.coin === coin);
    const { base, quote } = market ?? { base: coin.backing, quote: coin };
    const text = grouped((market?.oriented(price) ?? price).down(market?.decimals ?? 8));
    return { text, unit: `${quote.symbol} per ${base.symbol}` };
  }
}
