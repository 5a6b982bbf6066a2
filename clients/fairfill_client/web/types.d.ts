// The types that most modules name. `make lint` writes the node's own to tests/web/wire.d.ts.
// Only the type checker uses this file.

type Methods = import("fairfill-wire").Methods;
type ResultOf<M extends keyof Methods> = Methods[M]["result"];
type ReplyTo<M extends keyof Methods> = M extends keyof Refined ? Refined[M] : ResultOf<M>;

type Exchange = import("./model/exchange.js").Exchange;
type Connection = import("./net/connection.js").Connection;
type Genesis = import("./model/genesis.js").Genesis;
type Market = import("./model/genesis.js").Market;
type Asset = import("./model/genesis.js").Asset;
type Coin = import("./model/genesis.js").Coin;
type Margin = import("./model/margin.js").Margin;
type Credentials = import("./model/account.js").Credentials;
type OwnFill = import("./model/account.js").OwnFill;
type Ticket = import("./forms/order.js").Ticket;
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
type Refined = { info: Info; get_block: Block; submit: { results: [Result] } };

type GenesisAsset = import("fairfill-wire").AssetSpec;
type GenesisMarket = Omit<import("fairfill-wire").CreateMarket, "op" | "account"> & {
  opens_at?: number;
};

// Any operation, as the forms build one a field at a time.
type FieldsOf<Name> = Partial<Omit<Extract<import("fairfill-wire").Operation, { op: Name }>, "op">>;
type Operation = { op: string; account: string } & FieldsOf<"place"> &
  FieldsOf<"place_oco"> &
  FieldsOf<"amend"> &
  FieldsOf<"swap"> &
  FieldsOf<"adjust_position"> &
  FieldsOf<"set_account">;
