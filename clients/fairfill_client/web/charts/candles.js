// The candle chart: its intervals, its readout, and where in time it looks.

import { button, byId, write } from "../lib/dom.js";
import { spell } from "../lib/exact.js";
import { brief, grouped, moment, WAITING } from "../lib/format.js";
import { HOLD_MS } from "../lib/keys.js";
import { INTERVALS } from "../model/market.js";
import { Frame } from "./frame.js";
import { drawOwnLevels } from "./own-levels.js";
import { Plot } from "./plot.js";

/** @typedef {import("../model/market.js").Bar} Bar */

const ZOOM_MIN = 0.25;
const ZOOM_MAX = 5;

/** @param {Market} market @param {Bar | undefined} bar */
function readout(market, bar) {
  if (!bar) return "";
  const prices = Object.entries({ O: bar.open, H: bar.high, L: bar.low, C: bar.close });
  const parts = prices.map(
    ([letter, price]) => `${letter} ${grouped(spell(price, market.decimals))}`,
  );
  return [...parts, `V ${brief(spell(bar.amount, market.base.precision))}`].join("  ");
}

/** @param {Exchange} exchange */
export function mountCandles(exchange) {
  const { candles } = exchange;
  const choices = /** @type {(keyof typeof INTERVALS)[]} */ (Object.keys(INTERVALS)).map(
    (interval) => button("quiet", () => candles.open(exchange.market, interval), interval),
  );
  byId("intervals").append(...choices);

  /** @type {import("./frame.js").View} */
  let view = { zoom: 1 };
  /** @type {Frame | undefined} */
  let shown;
  let { stream } = candles;
  /** After a touch the chart stands still for a while. @type {{end: number, until: number} | undefined} */
  let held;

  const plot = new Plot("candles", [candles, exchange.marginChanged, exchange.account], () => {
    for (const choice of choices)
      choice.setAttribute("aria-pressed", String(choice.textContent === candles.interval));
    byId("legend").hidden = !exchange.marketMargin;
    if (stream !== candles.stream) {
      view = { zoom: view.zoom };
      held = plot.pointer = undefined;
    }
    stream = candles.stream;
    if (held && held.until < Date.now()) held = undefined;
    const frame = new Frame(plot, exchange, { ...view, end: view.end ?? held?.end });
    shown = frame;
    byId("chart-now").hidden = view.end === undefined;
    candles.reachBack(2 * frame.start - frame.end);
    if (frame.bars[0]) exchange.marketMargin?.reachBack(frame.bars[0].time);
    if (frame.empty)
      plot.placeholder(candles.loaded ? `No trades ${view.end ? "here" : "yet"}` : WAITING);
    else {
      frame.drawGrid();
      frame.drawMargin();
      frame.drawBars();
      drawOwnLevels(frame);
      frame.drawFlags();
    }
    const text = frame.empty ? "" : readout(exchange.market, frame.drawPointer());
    write(byId("candle-readout"), text);
    plot.canvas.setAttribute(
      "aria-label",
      `${candles.interval} candles of ${exchange.market.name}, ${moment(frame.start)} to ${moment(frame.end)}. ${text} ${frame.captions.join(" ")}`,
    );
  });
  setInterval(plot.repaint, 1000);

  plot.canvas.addEventListener("pointerdown", ({ pointerType }) => {
    if (shown && pointerType === "touch") held = { end: shown.end, until: Date.now() + HOLD_MS };
  });
  const reset = () => {
    held = undefined;
    view = { zoom: 1 };
    plot.repaint();
  };
  byId("chart-now").addEventListener("click", reset);
  plot.steer({
    reset,
    pan(distance) {
      if (!shown || !distance) return;
      const end = Math.max(
        candles.firstTime,
        (view.end ?? shown.end) - (distance / shown.slot) * shown.ms,
      );
      held = undefined;
      view.end = end < shown.liveEnd ? Math.round(end) : undefined;
      plot.repaint();
    },
    zoom(factor) {
      view.zoom = Math.min(ZOOM_MAX, Math.max(ZOOM_MIN, view.zoom * factor));
      plot.repaint();
    },
  });
}
