// Connects, learns the genesis, and hands the exchange to each panel.

import { mountCandles } from "./charts/candles.js";
import { mountDepth } from "./charts/depth.js";
import { mountBorrow } from "./forms/borrow.js";
import { mountOrder } from "./forms/order.js";
import { mountSettle } from "./forms/settle.js";
import { mountSwap } from "./forms/swap.js";
import { keptByTab } from "./lib/browser.js";
import { byId, write } from "./lib/dom.js";
import { ignoreEchoes } from "./lib/echoes.js";
import { Exchange } from "./model/exchange.js";
import { Genesis } from "./model/genesis.js";
import { Connection, ignoreRefusal } from "./net/connection.js";
import { mountBalances, mountWorth } from "./ui/balances.js";
import { mountBlockClock } from "./ui/block-clock.js";
import { mountBook } from "./ui/book.js";
import { mountCoach } from "./ui/coach.js";
import { mountFills } from "./ui/fills.js";
import { mountIdentity } from "./ui/identity.js";
import { mountLoans } from "./ui/loans.js";
import { mountMargin } from "./ui/margin.js";
import { mountNavigation } from "./ui/navigation.js";
import { mountNotices, toast } from "./ui/notices.js";
import { mountClosedOrders, mountOrders } from "./ui/orders.js";
import { mountStatus } from "./ui/status.js";
import { mountStory } from "./ui/story.js";
import { mountSummary } from "./ui/summary.js";
import { mountTape } from "./ui/tape.js";
import { mountTheme } from "./ui/theme.js";

/** Moves `#operator=KEY` or `#code=CODE` out of the address bar, which may be on a projector.
 * @param {"operator" | "code"} name */
function takeSecret(name) {
  const secret = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B")).get(name);
  if (!secret) return false;
  keptByTab.write(name, secret);
  history.replaceState(null, "", location.pathname + location.search);
  return true;
}

/** @param {Exchange} exchange */
async function logIn(exchange) {
  const key = keptByTab.read("operator");
  exchange.operatorKey = key;
  await exchange.greet().catch(ignoreRefusal);
  if (key && !exchange.operatorKey) {
    keptByTab.write("operator", null);
    toast("The node did not accept that operator key.", "error");
  }
}

takeSecret("operator");
takeSecret("code");
ignoreEchoes();
mountTheme();
const address = new URL("ws", location.href);
const connection = new Connection(address.href.replace(/^http/, "ws"));
mountStatus(connection);

const genesis = new Genesis(connection, await connection.ready());
const firstMarket = () =>
  genesis.market(new URLSearchParams(location.search).get("market")) ?? genesis.markets[0];
if (!firstMarket()) write(byId("story-text"), "This node has no markets yet.");

genesis.once(firstMarket, () => {
  const market = /** @type {Market} */ (firstMarket());
  const exchange = new Exchange(connection, genesis, market);
  logIn(exchange);
  addEventListener("hashchange", () => {
    if (takeSecret("operator")) logIn(exchange);
    takeSecret("code");
  });

  mountNavigation(exchange);
  const ticket = mountOrder(exchange);
  mountBook(exchange, ticket);
  for (const mount of [
    mountSummary,
    mountStory,
    mountCandles,
    mountDepth,
    mountTape,
    mountOrders,
    mountClosedOrders,
    mountFills,
    mountLoans,
    mountBalances,
    mountWorth,
    mountBlockClock,
    mountIdentity,
    mountNotices,
  ]) {
    mount(exchange);
  }
  mountCoach(exchange, ticket);
  const hasCoin = () => genesis.coins.length;
  const hasSwaps = () => genesis.markets.some(({ rounding }) => rounding === "cap4");
  genesis.once(hasSwaps, () => mountSwap(exchange));
  genesis.once(hasCoin, () => mountBorrow(exchange));
  genesis.once(hasCoin, () => mountSettle(exchange));
  document.body.classList.add("no-margin");
  genesis.once(
    () => exchange.margin,
    () => mountMargin(exchange),
  );
});
