// The desk's accounts: opening, funding and suspending them, and who gained from whom.

import { Incomplete, readAmount } from "../forms/input.js";
import { copyButton, randomHex } from "../lib/browser.js";
import { button, el, fill, table } from "../lib/dom.js";
import { clock, counted, gain, money, NOTHING, sentence } from "../lib/format.js";
import { bestSources } from "../rules/gains.js";
import { field } from "../ui/dialog.js";
import { choice, operate, task } from "./task.js";

/** The desk may be on a projector, so keys show only while they are asked for.
 * @param {Credentials[]} logins */
function handOut(logins) {
  const text = logins.map(({ account, key }) => `account: ${account} key: ${key}`).join("\n");
  const rows = logins.map(({ account, key }) => el("div", "", `${account} `, el("code", "", key)));
  const keys = el("div", { className: "keys", hidden: true }, ...rows);
  const plural = logins.length > 1 ? "s" : "";
  const show = button("", () => keys.toggleAttribute("hidden"), `Show key${plural}`);
  const copy = copyButton(`Copy login${plural}`, () => text);
  return el("div", "logins", el("div", "pair", show, copy), keys);
}

/** @param {Exchange} exchange */
export function opening(exchange) {
  const names = field("Names", { placeholder: "ada bob cy" });
  /** The node cannot give a key back, so all that were made here stay at hand. @type {Credentials[]} */
  const logins = [];
  const made = el("div");
  const open = async () => {
    const wanted = names.input.value.split(/[\s,;]+/).filter(Boolean);
    if (!wanted.length) throw new Incomplete("enter the names, with spaces between them");
    /** @type {Map<string, HTMLElement>} */
    const refused = new Map();
    const before = logins.length;
    const requests = wanted.map((account) => {
      const login = { account, key: randomHex(12) };
      return exchange.connection.insist("register", login).then(
        () => logins.push(login),
        (error) => refused.set(account, el("p", "problem", `Not ${account}. ${sentence(error)}`)),
      );
    });
    await Promise.all(requests);
    names.input.value = [...refused.keys()].join(" ");
    fill(made, logins.length > 0 && handOut(logins));
    return el(
      "div",
      "",
      `${counted(logins.length - before, "account")} opened.`,
      ...refused.values(),
    );
  };
  const part = task(exchange, "Open accounts", [names.row], { "Open them": open });
  part.append(made);
  return part;
}

/** @param {Exchange} exchange */
export function managing(exchange) {
  const holder = field("Account");
  const name = () => {
    const account = holder.input.value.trim();
    if (!account) throw new Incomplete("enter the account");
    if (account === exchange.info.operator)
      throw new Incomplete(
        "that is your own account. Replace its key with `fairfill admin`, which also saves it",
      );
    return account;
  };
  /** @param {boolean} suspended */
  const set = (suspended) => async () => {
    const account = name();
    await operate(exchange, { op: "set_account", holder: account, suspended });
    return `${account} ${suspended ? "is suspended, and out of the standings" : "may trade again"}.`;
  };
  const replace = async () => {
    const login = { account: name(), key: randomHex(12) };
    await exchange.connection.insist("set_key", login);
    holder.input.value = "";
    return el("div", "", `${login.account}'s old key no longer works.`, handOut([login]));
  };
  const actions = { Suspend: set(true), Reinstate: set(false), "New key": replace };
  return task(exchange, "An account", [holder.row], actions, "");
}

/** @param {Exchange} exchange */
export function granting(exchange) {
  const { genesis } = exchange;
  const plain = () => genesis.assets.filter(({ backing }) => !backing).map(({ symbol }) => symbol);
  const asset = choice(exchange, "Asset", plain, exchange.market.quote.symbol);
  const [to, amount] = [field("To"), field("Amount")];
  const grant = async () => {
    const [kind, account] = [genesis.asset(asset.input.value), to.input.value.trim()];
    const size = readAmount(amount.input.value, "amount", kind).down(kind.precision);
    await operate(exchange, { op: "grant", to: account, asset: kind.symbol, amount: size });
    amount.input.value = "";
    return `${account} has been given ${money(size, kind.symbol)}.`;
  };
  return task(exchange, "Grant", [to.row, asset.row, amount.row], { Grant: grant });
}

/** @param {Exchange} exchange */
async function studentRows({ connection, genesis }) {
  const since = genesis.roundStart ?? 0;
  const accounts = await connection.readAll("get_accounts", {}, "after");
  const ranked = await connection.readAll("get_standings", {}, "after");
  const suspended = accounts.filter((entry) => entry.suspended && !entry.simulated);
  const students = [...ranked, ...suspended];
  const fills = [];
  /** @param {(Fill & Stamp)[]} page */
  const isInRound = (page) => (page[0]?.time ?? 0) >= since;
  for (const { account } of students)
    fills.push(await connection.readAll("get_fills", { account }, "before", isInRound));
  const { unit, prices = {} } = await connection.call("get_standings", { prices: true, limit: 1 });
  const recent = fills.flat().filter(({ time }) => time >= since);
  const sources = bestSources(recent, prices);
  return students.map((student) => {
    const source = sources.get(student.account);
    const [text, tone] = "profit" in student ? gain(student.profit) : ["suspended", "call"];
    return [
      student.account,
      el("span", tone, text),
      source?.from ?? NOTHING,
      source && money(source.gain.up(genesis.asset(unit).precision), unit),
    ];
  });
}

/** It reads every student's fills, so it does not follow them live. @param {Exchange} exchange */
export function students(exchange) {
  const list = el("div", "listing");
  const read = async () => {
    const rows = await studentRows(exchange);
    fill(list, table(["Student", "Profit", "Gained most from", "By"], rows));
    const text = rows.length
      ? `As of ${clock(Date.now())}. A gain is from trades with each other this round, at the standings' prices.`
      : "Nobody has joined yet.";
    return el("span", "dim", text);
  };
  const part = task(exchange, "Students", [list], { Refresh: read });
  part.className = "students";
  return part;
}
