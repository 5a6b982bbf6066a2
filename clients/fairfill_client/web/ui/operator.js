// The operator's desk: list, halt, shock, grant, replace a key, set who may join, start a round.

import { Incomplete, readAmount, readNumber, readPrice, spellPrice } from "../forms/input.js";
import { keptByTab, randomHex } from "../lib/browser.js";
import { button, el, fill, write } from "../lib/dom.js";
import { fromUnits, Ratio } from "../lib/exact.js";
import { digits, money, sentence } from "../lib/format.js";
import { chapter, confirmFirst, field, openDialog } from "./dialog.js";
import { toast } from "./notices.js";
import { copyButton } from "./snippets.js";
import { openProjector } from "./standings.js";

/** @typedef {import("../model/exchange.js").Exchange} Exchange */
/** @typedef {import("../lib/dom.js").Child} Child */

const REGISTRATION = {
  open: "Now anyone may join.",
  code: "Now it takes the code to join.",
  closed: "Now nobody else may join.",
};

/** @param {string} label @param {string[]} options @param {string} [chosen] */
function choice(label, options, chosen) {
  const input = el(
    "select",
    "",
    ...options.map((option) => new Option(option, option, false, option === chosen)),
  );
  return { input, row: el("label", "field", el("span", "", label), input) };
}

/** A part of the desk, which stays open and says what each of its buttons did.
 * @param {string} heading @param {Child[]} rows @param {Record<string, () => Promise<Child>>} actions
 * @param {string} [entered] the action that Enter in a field runs */
function task(heading, rows, actions, entered = Object.keys(actions)[0]) {
  const outcome = el("p");
  outcome.setAttribute("role", "status");
  let busy = false;
  /** @param {() => Promise<Child>} action */
  async function run(action) {
    if (busy) return;
    busy = true;
    try {
      fill(outcome, await action());
      outcome.className = "buy";
    } catch (error) {
      write(outcome, sentence(error), "problem");
    }
    busy = false;
  }
  const buttons = Object.entries(actions).map(([verb, action]) => {
    const control = button("commits", () => run(action), verb);
    if (verb === entered) control.type = "submit";
    return control;
  });
  const form = el("form", "", ...rows, el("div", "pair", ...buttons), outcome);
  form.autocomplete = "off";
  form.addEventListener("submit", (event) => event.preventDefault());
  return chapter(heading, form);
}

/** @param {Exchange} exchange @param {Record<string, unknown>} op */
const submit = ({ connection, info }, op) => connection.submit({ ...op, account: info.operator });

/** @param {Exchange} exchange */
function joining(exchange) {
  const { connection, info } = exchange;
  const code = field("Join code", keptByTab.read("code") ?? "");
  code.input.placeholder = "or leave it to chance";
  /** @param {Info["registration"]} mode */
  const set = (mode) => async () => {
    const secret =
      mode === "code" ? code.input.value.trim() || randomHex(3).toUpperCase() : undefined;
    await connection.insist("set_registration", { mode, code: secret });
    keptByTab.write("code", secret ?? null);
    code.input.value = secret ?? "";
    write(now, REGISTRATION[mode]);
    await connection.refreshInfo();
    return secret && `The join code is ${secret}.`;
  };
  const now = el("p", "dim", REGISTRATION[info.registration]);
  return task("Who may join", [now, code.row], {
    "By code": set("code"),
    Anyone: set("open"),
    Nobody: set("closed"),
  });
}

/** @param {Exchange} exchange */
function round(exchange) {
  const start = async () => {
    await submit(exchange, { op: "start_round" });
    toast("A new round has begun.");
  };
  const warning = el(
    "p",
    "warning",
    "Everyone's profit becomes zero, and the present standings are gone.",
  );
  return chapter(
    "The round",
    el(
      "div",
      "pair",
      button(
        "",
        () => confirmFirst("Start a new round?", [warning], "Start the round", start),
        "New round",
      ),
      button("", () => openProjector(exchange), "Projector view"),
    ),
  );
}

/** @param {Exchange} exchange @param {ReturnType<typeof choice>} market */
function steering(exchange, market) {
  const move = field("Shock", "", "%");
  move.input.placeholder = "+20 or -10";
  /** @param {"open" | "halted"} status */
  const set = (status) => async () => {
    await submit(exchange, { op: "set_market", market: market.input.value, status });
    return `${market.input.value} is ${status}.`;
  };
  const shock = async () => {
    const [, sign = "", size = ""] = move.input.value.match(/^\s*([-−+]?)(.*?)%?\s*$/) ?? [];
    const share = readNumber(size, "shock");
    const falls = sign !== "" && sign !== "+";
    const change = `${falls ? "-" : ""}${spellPrice(share.over(new Ratio(100n)))}`;
    await exchange.connection.call("shake", { market: market.input.value, change });
    return `The traders now value ${market.input.value} ${digits(share)}% ${falls ? "lower" : "higher"}.`;
  };
  const { mayShake } = exchange;
  return task(
    "A market",
    [market.row, mayShake && move.row],
    {
      Halt: set("halted"),
      Resume: set("open"),
      ...(mayShake && { Shock: shock }),
    },
    "Shock",
  );
}

/** @param {Exchange} exchange @param {(market: string, base?: string) => void} listed */
function listing(exchange, listed) {
  const { genesis } = exchange;
  const symbol = field("Symbol", "");
  const quote = choice(
    "Priced in",
    genesis.assets.map((asset) => asset.symbol),
    exchange.market.quote.symbol,
  );
  const price = field("Opening price", "");
  const list = async () => {
    const base = symbol.input.value.trim().toUpperCase();
    if (!base) throw new Incomplete("enter the symbol");
    const cash = genesis.asset(quote.input.value);
    const opening_price = spellPrice(readPrice(price.input.value));
    const isNew = !genesis.assets.some((asset) => asset.symbol === base);
    // Nothing is ever delisted, so the price is checked against the tick before the asset exists.
    if (isNew) readAmount(price.input.value, "opening price", cash);
    if (isNew) await submit(exchange, { op: "create_asset", symbol: base, precision: 0 });
    const tick = isNew && { tick_size: spellPrice(fromUnits(1n, cash.precision)) };
    await submit(exchange, {
      op: "create_market",
      base,
      quote: cash.symbol,
      opening_price,
      ...tick,
    });
    listed(`${base}/${cash.symbol}`, isNew ? base : undefined);
    return `${base}/${cash.symbol} is listed.`;
  };
  return task("List a share", [symbol.row, quote.row, price.row], { List: list });
}

/** @param {Exchange} exchange @param {ReturnType<typeof choice>} asset */
function granting(exchange, asset) {
  const [to, amount] = [field("To", ""), field("Amount", "")];
  const grant = async () => {
    const kind = exchange.genesis.asset(asset.input.value);
    const size = readAmount(amount.input.value, "amount", kind).down(kind.precision);
    await submit(exchange, {
      op: "grant",
      to: to.input.value.trim(),
      asset: kind.symbol,
      amount: size,
    });
    amount.input.value = "";
    return `${to.input.value.trim()} has been given ${money(size, kind.symbol)}.`;
  };
  return task("Grant", [to.row, asset.row, amount.row], { Grant: grant });
}

/** @param {Exchange} exchange */
function rekeying({ connection, info }) {
  const holder = field("Account", "");
  const replace = async () => {
    const [account, key] = [holder.input.value.trim(), randomHex(12)];
    if (account === info.operator)
      throw new Incomplete("replace your own key with `fairfill admin`, which also saves it");
    await connection.insist("set_key", { account, key });
    holder.input.value = "";
    // The desk may be on a projector.
    const secret = el("code", "", "•".repeat(12));
    const controls = el(
      "span",
      "pair",
      button("", () => write(secret, key), "Show key"),
      copyButton("Copy login", () => `account: ${account} key: ${key}`),
    );
    return el(
      "span",
      "",
      `${account}'s old key no longer works. The new one is `,
      secret,
      controls,
    );
  };
  return task("Replace a lost key", [holder.row], { "New key": replace });
}

/** @param {Exchange} exchange */
export function openDesk(exchange) {
  const { genesis } = exchange;
  const build = () => {
    const market = choice(
      "Market",
      genesis.markets.map(({ name }) => name),
      exchange.market.name,
    );
    const plain = genesis.assets.filter(({ backing }) => !backing).map(({ symbol }) => symbol);
    const asset = choice("Asset", plain, exchange.market.quote.symbol);
    /** @param {string} name @param {string} [base] */
    const listed = (name, base) => {
      market.input.append(new Option(name));
      if (base) asset.input.append(new Option(base));
    };
    return [
      el(
        "div",
        "tasks",
        joining(exchange),
        steering(exchange, market),
        listing(exchange, listed),
        granting(exchange, asset),
        rekeying(exchange),
        round(exchange),
      ),
    ];
  };
  openDialog("The operator's desk", exchange.connection.refreshInfo().then(build), false);
}
