// What the visitor holds, and what it is worth.

import { byId, el, rowsOf, showList, write, writeEach } from "../lib/dom.js";
import { exact, sum } from "../lib/exact.js";
import { gain, grouped, NOTHING } from "../lib/format.js";
import { paint } from "../lib/observe.js";
import { ignoreRefusal } from "../net/connection.js";

// Every page in a room asks, and each answer values all accounts.
const WORTH_EVERY_MS = 5000;
const WORTH_SOONEST_MS = 1000;

/** @param {Exchange} exchange */
export function mountBalances({ account, genesis }) {
  const create = () => el("tr", "", el("td"), el("td"), el("td", "dim"), el("td", "loan"));
  /** @param {HTMLElement} row @param {Asset} asset */
  function update(row, asset) {
    const { symbol, precision } = asset;
    const locked = account.balances[symbol]?.locked ?? "0";
    const backed = [...account.positions.values()].filter(
      (position) => genesis.asset(position.asset).backing === asset,
    );
    const collateral = sum(backed, "collateral");
    const debt = account.positions.get(symbol)?.debt;
    const loans = [
      collateral.n > 0n && grouped(collateral.down(precision)),
      debt && `owes ${grouped(debt)}`,
    ];
    writeEach(row.children, [
      symbol,
      grouped(account.free(asset).down(precision)),
      exact(locked).n ? grouped(locked) : NOTHING,
      loans.filter(Boolean).join(", ") || NOTHING,
    ]);
  }
  paint([account, genesis], () => {
    byId("balances").classList.toggle("no-loans", !account.positions.size);
    const assets = account.loaded ? genesis.assets : [];
    showList(rowsOf("balances"), assets, (asset) => asset.symbol, create, update);
  });
}

/** The node values the account, so that the figures are those of the standings.
 * @param {Exchange} exchange */
export function mountWorth({ account, connection, genesis }) {
  const [worth, profit] = byId("worth").querySelectorAll("b");
  let dueAt = 0;
  async function read() {
    const { name } = account;
    if (!name || account.suspended || document.hidden || Date.now() < dueAt) return;
    dueAt = Date.now() + WORTH_EVERY_MS;
    const page = await connection
      .call("get_standings", { account: name, simulated: true })
      .catch(ignoreRefusal);
    const row = page?.items[0];
    if (!row || name !== account.name || account.suspended) return;
    write(worth, `${grouped(row.worth)} ${page.unit}`);
    write(profit, ...gain(row.profit));
    byId("worth").hidden = false;
  }
  for (const source of [account, genesis]) {
    source.watch(() => {
      dueAt = 0;
      if (!account.loaded || account.suspended) byId("worth").hidden = true;
    });
  }
  setInterval(read, WORTH_SOONEST_MS);
}
