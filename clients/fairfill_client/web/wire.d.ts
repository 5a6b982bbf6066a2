// The parts of the protocol that the page reads. Only the type checker uses this file.

type Side = "buy" | "sell";
type Level = [price: string, size: string];
type FillRow = [
  account: string,
  kind: string,
  role: string,
  paid: string,
  paidAsset: string,
  received: string,
  receivedAsset: string,
];
type Page<Item> = { items: Item[]; next: string | number | null };
type Stamp = { height: number; time: number };

interface GenesisAsset {
  symbol: string;
  precision: number;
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
}

interface Info extends Stamp {
  version: string;
  chain: string;
  oldest_height: number;
  block_ms: number;
  manual_blocks: boolean;
  assets: GenesisAsset[];
  markets: GenesisMarket[];
  faucet: Record<string, string> | null;
  binance_port: number | null;
  shake: "anyone" | "operator" | null;
  operator: string | null;
}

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
  order_id?: number;
  client_id?: string;
  asset?: string;
  debt?: string;
  collateral?: string;
  target_ratio?: string;
  to?: string;
  path?: string[];
  send?: string;
  min_receive?: string;
  receive?: string;
  max_send?: string;
}

interface Result {
  waiting?: boolean;
  ok: boolean;
  reason?: string;
  message?: string;
  order_id?: number;
  status?: string;
  filled?: string;
  remaining?: string;
  cancelled?: number;
  sent?: string;
  received?: string;
}

interface Order {
  order_id: number;
  market: string;
  side: Side;
  price: string;
  created: number;
  closed?: number | null;
  status: string;
  reason?: string;
  unit: "amount" | "total";
  size: string;
  filled: string;
  remaining: string;
  waiting?: boolean;
}

interface Position {
  account: string;
  asset: string;
  debt: string;
  collateral: string;
  ratio: string | null;
  target_ratio: string | null;
}

interface RankedPosition extends Position {
  id: string;
  called: boolean;
  call_price: string | null;
}

type Balances = Record<string, { free: string; locked: string }>;
type SettlementRequest = { asset: string; amount: string; due: number };

interface AccountSnapshot {
  height: number;
  balances: Balances;
  orders: Order[];
  positions: Position[];
  settlements: SettlementRequest[];
}

interface Trade extends Stamp {
  id: number;
  price: string;
  exact_price: string;
  amount: string;
  total: string;
  side: Side;
  kind: string;
  maker: string;
  taker: string;
  maker_kind: string;
  taker_kind: string;
  maker_order_id: number | null;
  taker_order_id: number | null;
}

interface Fill {
  kind: string;
  role: string;
  paid: string;
  paid_asset: string;
  received: string;
  received_asset: string;
  fee: string;
  trade_id: number | null;
  market: string | null;
  side: Side | null;
  price: string | null;
}

interface Quote {
  result: Result;
  fills: FillRow[];
  own_fills: Fill[];
}

interface Block extends Stamp {
  hash: string;
  parent: string;
  ops: Operation[];
  results: Result[];
  fills: FillRow[];
}

type BlockHeader = Stamp & { ops: number; fills: number };

interface Candle {
  time: number;
  open: string;
  high: string;
  low: string;
  close: string;
  amount: string;
}

type Calls = { side: Side; price: string; size: string };
type BookMessage = { bids: Level[]; asks: Level[]; calls: Calls | null; checksum: number };

interface Ticker {
  bid: string | null;
  ask: string | null;
  last: string | null;
  open: string | null;
  high: string | null;
  low: string | null;
  amount: string;
  trades: number;
}

type Feed = { feed: string | null; squeeze_price: string | null };
type MarginTotals = { supply: string; fund: string; settled: boolean; next_maintenance: number };
type MarginSnapshot = Feed &
  MarginTotals & { height: number; settlement_price: string | null; called: Position[] };
type Redemption = {
  type: "redemption";
  account: string;
  asset: string;
  paid: string;
  received: string;
};

type MarginEvent =
  | (Feed & { type: "feed" })
  | (Position & { type: "margin_call" | "margin_cleared" })
  | (Position & {
      type: "margin_fill" | "settlement";
      debt_covered: string;
      collateral_paid: string;
      counterparty: string;
      market: string | null;
      trade_id: number | null;
    })
  | {
      type: "global_settlement";
      cause: string;
      settlement_price: string;
      fund: string;
      supply: string;
    }
  | { type: "revival"; cause: string }
  | { type: "collateral_bid"; account: string; debt: string; collateral: string; status: string }
  | Redemption;

type AccountEvent =
  | (Order & { type: "order" })
  | (Fill & { type: "fill" })
  | (Position & { type: "position"; cause: string })
  | (SettlementRequest & { type: "settlement"; status: string; reason?: string })
  | { type: "transfer"; from: string; to: string; asset: string; amount: string }
  | { type: "swap" | "collateral_bid" }
  | Redemption;
