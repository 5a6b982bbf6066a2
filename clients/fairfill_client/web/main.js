// Connects, learns the genesis, and hands the exchange to each panel.

import { mountCandles } from "./charts/candles.js";
import { mountDepth } from "./charts/depth.js";
import { mountBorrow } from "./forms/borrow.js";
import { mountOrder } from "./forms/order.js";
import { mountSettle } from "./forms/settle.js";
import { mountSwap } from "./forms/swap.js";
import { keptByTab } from "./lib/browser.js";
import { byId, write } from "./lib/dom.js";
import { Exchange } from "./model/exchange.js";
import { Genesis } from "./model/genesis.js";
import { Connection, ignoreRefusal } from "./net/connection.js";
import { mountBlockClock } from "./ui/block-clock.js";
import { mountBook } from "./ui/book.js";
import { mountCoach } from "./ui/coach.js";
import { mountGuide } from "./ui/guide.js";
import { mountHoldings } from "./ui/holdings.js";
import { mountIdentity } from "./ui/identity.js";
import { mountMargin } from "./ui/margin.js";
import { mountNavigation } from "./ui/navigation.js";
import { mountNotices, toast } from "./ui/notices.js";
import { mountSnippets } from "./ui/snippets.js";
import { mountStatus } from "./ui/status.js";
import { mountStory } from "./ui/story.js";
import { mountSummary } from "./ui/summary.js";
import { mountTape } from "./ui/tape.js";
import { mountTheme } from "./ui/theme.js";

/** Moves `#operator=KEY` out of the address bar, which may be on a projector. */
function takeOperatorKey() {
  const key = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B")).get("operator");
  if (!key) return false;
  keptByTab.write("operator", key);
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

takeOperatorKey();
mountTheme();
const address = new URL("ws", location.href);
const connection = new Connection(address.href.replace(/^http/, "ws"));
mountStatus(connection);

const genesis = new Genesis(await connection.ready());
const market =
  genesis.market(new URLSearchParams(location.search).get("market")) ?? genesis.markets[0];
if (market) {
  const exchange = new Exchange(connection, genesis, market);
  logIn(exchange);
  addEventListener("hashchange", () => takeOperatorKey() && logIn(exchange));

  mountNavigation(exchange);
  const ticket = mountOrder(exchange);
  mountBook(exchange, ticket);
  for (const mount of [
    mountSummary,
    mountStory,
    mountCandles,
    mountDepth,
    mountTape,
    mountSwap,
    mountBorrow,
    mountSettle,
    mountHoldings,
    mountMargin,
    mountBlockClock,
    mountIdentity,
    mountNotices,
    mountSnippets,
    mountGuide,
  ]) {
    mount(exchange);
  }
  mountCoach(exchange, ticket);
} else {
  write(byId("story-text"), "This node's genesis has no markets, so there is nothing to show.");
}
