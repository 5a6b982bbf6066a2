// A checked book and every trade, with no library: node consumer.mjs [URL [MARKET]]
// Node 20 and 21 need --experimental-websocket. Apart from `process`, it runs in a browser too.

const [url = "ws://127.0.0.1:8765/ws", name = "CORE/USD"] = process.argv.slice(2);
const market = name.toUpperCase();
const SILENCE_MS = 3000;

function crc32(text) {
  let crc = ~0;
  for (const character of text) {
    crc ^= character.charCodeAt(0);
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  }
  return ~crc >>> 0;
}

// Prices and sizes stay strings: the checksum is over their text, and a double would lose digits.
class Book {
  sides = { bids: new Map(), asks: new Map() };
  checksum = 0;

  apply(message) {
    for (const [side, levels] of Object.entries(this.sides)) {
      for (const [price, size] of message[side]) {
        if (levels.has(price)) this.checksum -= crc32(`${side[0]}:${price}:${levels.get(price)}`);
        if (Number(size) === 0) levels.delete(price);
        else {
          levels.set(price, size);
          this.checksum += crc32(`${side[0]}:${price}:${size}`);
        }
        this.checksum >>>= 0;
      }
    }
    this.height = message.height;
    return this.checksum === message.checksum;
  }

  best(side) {
    // Every price of a market has the same decimals, so their digits compare as integers.
    const rank = (price) => BigInt(price.replace(".", "")) * (side === "bids" ? 1n : -1n);
    const prices = [...this.sides[side].keys()];
    return prices.length ? prices.reduce((a, b) => (rank(a) > rank(b) ? a : b)) : "none";
  }
}

let chain; // which ledger the heights belong to
let tradesHeight; // every trade up to this block has been printed
let failures = 0;

function connect() {
  const socket = new WebSocket(url);
  let book, watchdog, manualBlocks;
  const send = (id, method, params) => socket.send(JSON.stringify({ id, method, params }));

  function reconnect(why) {
    console.error(`${why}; reconnecting`);
    clearTimeout(watchdog);
    socket.onopen = socket.onmessage = socket.onclose = socket.onerror = null;
    socket.close();
    setTimeout(connect, Math.min(2000, 50 * 2 ** failures++) * (0.5 + Math.random() / 2));
  }

  function expectNews() {
    clearTimeout(watchdog);
    if (!manualBlocks) watchdog = setTimeout(reconnect, SILENCE_MS, "the node is silent");
  }

  function onBook(message) {
    if (message.prev > book.height) return reconnect("the book missed a block");
    if (!book.apply(message)) return reconnect("the checksum failed");
    console.log(`book ${book.height}: bid ${book.best("bids")} ask ${book.best("asks")}`);
  }

  function onTrades({ prev, height, trades }) {
    if (prev > tradesHeight) return reconnect("trades were missed");
    for (const t of trades) console.log(`trade ${t.id}: ${t.side} ${t.amount} at ${t.price}`);
    tradesHeight = height;
  }

  function onInfo(info) {
    chain ??= info.chain;
    tradesHeight ??= info.height;
    manualBlocks = info.manual_blocks;
    send("trades", "subscribe", { channel: "trades", market, since: tradesHeight, chain });
    send("book", "subscribe", { channel: "book", market, depth: 20 });
    send("blocks", "subscribe", { channel: "blocks" }); // the heartbeat
  }

  function onError({ message, data }) {
    if (["too_new", "unavailable", "shutting_down"].includes(data.reason)) return reconnect(message);
    console.error(`${message} (${data.reason})`);
    process.exit(1);
  }

  expectNews();
  socket.onopen = () => send("info", "info", {});
  socket.onclose = socket.onerror = () => reconnect("the connection ended");
  socket.onmessage = ({ data }) => {
    const { id, result, error, method, params } = JSON.parse(data);
    if (id === "info" && result) onInfo(result);
    expectNews();
    if (error) onError(error);
    else if (id === "book") {
      book = new Book();
      onBook(result);
    } else if (method === "book") onBook(params);
    else if (method === "trades") onTrades(params);
    else if (method === "blocks") failures = 0;
  };
}

connect();
