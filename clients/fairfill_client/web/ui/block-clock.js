// The block clock: one bar for each recent block, as tall as it was busy.

import { button, byId, showList, write } from "../lib/dom.js";
import { counted, grouped } from "../lib/format.js";
import { holdWhileChoosing } from "../lib/keys.js";
import { paint } from "../lib/observe.js";
import { showBlock } from "./block.js";

const PACE_WINDOW_MS = 5000;

/** @param {Exchange} exchange */
export function mountBlockClock(exchange) {
  const { blocks } = exchange;
  const strip = byId("blocks");
  const height = () => Math.max(blocks.at(-1)?.height ?? 0, exchange.info.height);

  /** @param {BlockHeader} block */
  function create(block) {
    const title = `Block ${grouped(block.height)}: ${counted(block.ops, "operation")}, ${counted(block.fills, "fill")}`;
    const traits = {
      className: block.fills ? "traded" : "",
      title,
      ariaLabel: title,
      tabIndex: -1,
    };
    const bar = button(traits, () => showBlock(exchange, block.height));
    // A log scale shows one operation and a thousand in the same strip.
    bar.style.setProperty("--share", `${Math.min(100, 10 + 14 * Math.log2(1 + block.ops))}%`);
    return bar;
  }

  function pace() {
    const now = blocks.at(-1)?.time ?? 0;
    const [first, ...rest] = blocks.filter((block) => now - block.time <= PACE_WINDOW_MS);
    if (exchange.info.manual_blocks) return "Blocks are sealed by hand";
    const ops = rest.reduce((total, block) => total + block.ops, 0);
    const rate = first && now > first.time ? Math.round((ops * 1000) / (now - first.time)) : 0;
    const { block_ms } = exchange.info;
    return `${counted(rate, "operation")}/s · ${block_ms ? `${grouped(block_ms)} ms` : "instant"} blocks`;
  }

  const repaint = paint([exchange.blocksChanged], () => {
    write(byId("height"), `Block ${grouped(height())}`);
    write(byId("pace"), pace());
    if (!held()) showList(strip, blocks, (block) => block.height, create);
  });
  const held = holdWhileChoosing(strip, repaint);
  byId("height").addEventListener("click", () =>
    showBlock(exchange, blocks.findLast((block) => block.ops)?.height ?? height()),
  );
}
