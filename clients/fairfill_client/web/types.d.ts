// The types that most modules name. `make lint` writes the node's own to tests/web/wire.d.ts.
// Only the type checker uses this file.

type ResultOf<M extends keyof import("fairfill-wire").Methods> =
  import("fairfill-wire").Methods[M]["result"];

type Exchange = import("./model/exchange.js").Exchange;
type Connection = import("./net/connection.js").Connection;
type Genesis = import("./model/genesis.js").Genesis;
type Market = import("./model/genesis.js").Market;
type Asset = import("./model/genesis.js").Asset;
type Coin = import("./model/genesis.js").Coin;
type Ratio = import("./lib/exact.js").Ratio;
type Child = import("./lib/dom.js").Child;

type Side = "buy" | "sell";
type Level = ResultOf<"get_book">["bids"][number];
type Page<Item> = { items: Item[]; next: string | number | null };
type Stamp = { height: number; time: number };

type Result = import("fairfill-wire").Result;
type Position = import("fairfill-wire").Position;
type RankedPosition = import("fairfill-wire").RankedPosition;
type SettlementRequest = import("fairfill-wire").SettlementRequest;
type Standing = import("fairfill-wire").Standing;
type Trade = import("fairfill-wire").Trade;
type Fill = import("fairfill-wire").Fill;
type Quote = import("fairfill-wire").Quote;
type Candle = import("fairfill-wire").Candle;
type Calls = import("fairfill-wire").Calls;
type Ticker = import("fairfill-wire").Ticker;
type Order = import("fairfill-wire").Order & { closed?: number | null };
type AccountSnapshot = Omit<ResultOf<"get_account">, "collateral_bids">;
type Balances = AccountSnapshot["balances"];
type BookMessage = import("fairfill-wire").Book;
type BlockHeader = import("fairfill-wire").Channels["blocks"];
type MarginSnapshot = import("fairfill-wire").MarginSnapshot & { height: number };
type MarginMessage = import("fairfill-wire").Channels["margin"];
type MarginTotals = Pick<MarginMessage, "supply" | "fund" | "settled" | "next_maintenance">;
type MarginEvent = MarginMessage["events"][number];
type AccountEvent = import("fairfill-wire").Channels["account"]["events"][number];
type MarginFill = import("fairfill-wire").MarginFillEvent;
type Redemption = import("fairfill-wire").RedemptionEvent;
type Feed = Pick<MarginSnapshot, "feed" | "squeeze_price">;

// The schemas say only that these are objects.
type Info = Omit<ResultOf<"info">, "assets" | "markets"> & {
  assets: GenesisAsset[];
  markets: GenesisMarket[];
};
type Block = Omit<ResultOf<"get_block">, "ops"> & { ops: Operation[] };

interface GenesisAsset {
  symbol: string;
  precision: number;
  description?: string;
  issuer?: string | null;
  backing?: string | null;
  prediction?: boolean;
  maker_fee?: string;
  taker_fee?: string;
  maintenance_ratio?: string;
  initial_ratio?: string | null;
  squeeze_ratio?: string;
  settle_delay?: number;
  settle_offset?: string;
  settle_volume?: string;
}

interface GenesisMarket {
  base: string;
  quote: string;
  rounding?: "bsip35" | "cap4";
  price_decimals?: number;
  status?: "open" | "post_only" | "halted";
  opens_at?: number;
  price_band?: string | null;
  tick_size?: string | null;
  lot_size?: string | null;
}

// Any operation, as the forms build one a field at a time.
interface Operation {
  op: string;
  account: string;
  market?: string;
  side?: string;
  price?: string;
  amount?: string;
  total?: string;
  tif?: string;
  stop_loss?: string;
  take_profit?: string;
  trail?: string;
  legs?: { price: string; stop_loss?: string }[];
  order_id?: number;
  client_id?: string;
  asset?: string;
  debt?: string;
  collateral?: string;
  target_ratio?: string;
  to?: string;
  holder?: string;
  suspended?: boolean;
  path?: string[];
  send?: string;
  min_receive?: string;
  receive?: string;
  max_send?: string;
}
