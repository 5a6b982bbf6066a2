// Programs to copy, with this node's address and the market on screen filled in.

import { copyButton } from "../lib/browser.js";
import { el, paragraph } from "../lib/dom.js";
import { chapter, openDialog } from "./dialog.js";

// The screen may be on a projector, so the real key goes only into the copy.
const KEY = "YOUR_KEY";
const quoted = JSON.stringify;

/** @param {Exchange} exchange */
function python({ connection, market, account }) {
  const name = quoted(market.name);
  const login = `        me = await client.login(${quoted(account.name)}, "${KEY}")
        print((await client.get_account(me.name)).balances)
`;
  return `import asyncio
from fairfill_client import Client


async def main():
    async with Client(${quoted(connection.url)}) as client:
${account.name ? login : ""}        book = await client.book(${name}, 10)
        print(book.best_bid, book.best_ask)
        async for update in await client.trades(${name}):
            for trade in update.trades:
                print(trade.side, trade.amount, "at", trade.price)


asyncio.run(main())
`;
}

/** @param {Exchange} exchange */
function javascript({ connection, market }) {
  return `const socket = new WebSocket(${quoted(connection.url)});
socket.onopen = () => {
  const params = { channel: "trades", market: ${quoted(market.name)} };
  socket.send(JSON.stringify({ id: 1, method: "subscribe", params }));
};
socket.onmessage = ({ data }) => {
  for (const trade of JSON.parse(data).params?.trades ?? []) {
    console.log(trade.side, trade.amount, "at", trade.price);
  }
};
`;
}

/** @param {Exchange} exchange */
function ccxt({ info, market, account }) {
  const address = quoted(`${location.protocol}//${location.hostname}:${info.binance_port}`);
  const balance = 'print(exchange.fetch_balance()["free"])\n';
  return `from fairfill_client.binance import ccxt_exchange

exchange = ccxt_exchange(${address}${account.name ? `, "${KEY}"` : ""})
${account.name ? balance : ""}book = exchange.fetch_order_book(${quoted(market.name)})
print(book["bids"][:1], book["asks"][:1])
`;
}

/** @param {Exchange} exchange */
export function openSnippets(exchange) {
  /** @param {string} language @param {string} note @param {string} code */
  function snippet(language, note, code) {
    const key = exchange.account.credentials?.key;
    const withKey = () => (key ? code.replace(quoted(KEY), () => quoted(key)) : code);
    const listing = el("pre", { tabIndex: 0 }, code);
    const copier = copyButton(`Copy ${language}`, withKey);
    return chapter(language, el("p", "dim", note), el("div", "snippet", listing, copier));
  }

  const schema = el("a", { href: "asyncapi.json" }, "asyncapi.json");
  const keyNote = exchange.account.name && ` Copying puts your key in place of ${KEY}.`;
  openDialog("Connect a program", [
    paragraph("This page uses only the public protocol, which ", schema, " describes.", keyNote),
    snippet("Python", "The client is installed with fairfill.", python(exchange)),
    snippet("JavaScript", "For Node.js 22 or later, or this page's console.", javascript(exchange)),
    exchange.info.binance_port === null
      ? chapter(
          "ccxt",
          el("p", "dim", "Start the node with --binance-port, and ccxt can trade on it."),
        )
      : snippet(
          "ccxt",
          "Unmodified ccxt, through the Binance dialect. It needs fairfill's ccxt extra.",
          ccxt(exchange),
        ),
  ]);
}
