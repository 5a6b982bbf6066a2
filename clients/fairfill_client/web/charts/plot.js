// A canvas that is sharp, follows its box and the theme, and knows where the pointer is.

import { find } from "../lib/dom.js";
import { most, pixels } from "../lib/exact.js";
import { paint } from "../lib/observe.js";
import { theme } from "../ui/theme.js";

// A tap is never quite still, so a press drags only once it has gone this far.
const DRAG_PIXELS = 8;

/** @typedef {"panel" | "line" | "text" | "dim" | "buy" | "sell" | "feed" | "call"} Colour */

/** A linear map from whole units to pixels. */
export class Scale {
  /** @param {bigint} low @param {bigint} high @param {number} from @param {number} to */
  constructor(low, high, from, to) {
    this.low = low;
    this.span = most(high - low, 1n);
    this.from = from;
    this.length = to - from;
  }

  /** @param {bigint} value */
  at(value) {
    return this.from + pixels(value - this.low, this.span, this.length);
  }

  /** @param {number} pixel */
  valueAt(pixel) {
    return (
      this.low +
      (this.span * BigInt(Math.round(((pixel - this.from) / this.length) * 1e6))) / 1000000n
    );
  }

  /** Round values about `gap` pixels apart. @param {number} gap @param {bigint} finest */
  ticks(gap, finest) {
    const wanted = this.span / BigInt(Math.max(1, Math.floor(Math.abs(this.length) / gap)));
    let step = finest;
    for (let turn = 0; step < wanted; turn++) step = turn % 3 === 1 ? (step * 5n) / 2n : step * 2n;
    const values = [];
    for (let v = (most(this.low, 0n) / step + 1n) * step; v < this.low + this.span; v += step)
      values.push(v);
    return values;
  }
}

export class Plot {
  width = 0;
  height = 0;
  /** The page's font size, which the chart's measures follow. */
  rem = 13;
  /** @type {{x: number, y: number, isFinger: boolean, time?: number} | undefined} */
  pointer;
  /** The theme's, as far as they have been read. @type {Record<string, string>} */
  #colours = {};
  #font = "";

  /**
   * @param {string} id @param {import("../lib/observe.js").Observable[]} sources
   * @param {(plot: Plot) => void} draw
   */
  constructor(id, sources, draw) {
    const canvas = find(id, HTMLCanvasElement);
    this.canvas = canvas;
    this.pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    this.repaint = paint(sources, () => {
      if (!this.width || !this.height) return;
      const density = devicePixelRatio;
      const [width, height] = [Math.round(this.width * density), Math.round(this.height * density)];
      if (canvas.width !== width || canvas.height !== height)
        Object.assign(canvas, { width, height });
      this.pen.setTransform(density, 0, 0, density, 0, 0);
      this.pen.clearRect(0, 0, this.width, this.height);
      this.pen.font = this.#font;
      this.pen.textBaseline = "middle";
      draw(this);
    });
    const measure = () => {
      const style = getComputedStyle(canvas);
      [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight];
      this.rem = Number.parseFloat(style.fontSize);
      this.#font = `${this.rem * 0.85}px ${style.fontFamily}`;
      this.#colours = {};
      this.repaint();
    };
    new ResizeObserver(measure).observe(canvas);
    theme.watch(measure);
    /** @param {PointerEvent} event */
    const point = (event) => {
      this.pointer = {
        x: event.offsetX,
        y: event.offsetY,
        isFinger: event.pointerType === "touch",
      };
      this.repaint();
    };
    canvas.addEventListener("pointerdown", point);
    canvas.addEventListener("pointermove", point);
    canvas.addEventListener("pointerleave", ({ pointerType }) => {
      // A finger hides what it points at, so its reading stays when it lifts.
      if (pointerType === "touch") return;
      this.pointer = undefined;
      this.repaint();
    });
  }

  /** Turns dragging, pinching, the wheel and keys into moves.
   * @param {{pan: (pixels: number) => void, zoom: (factor: number) => void, reset: () => void}} view */
  steer({ pan, zoom, reset }) {
    const { canvas } = this;
    /** Where each pressed pointer was last. @type {Map<number, number>} */
    const pressed = new Map();
    let isDragging = false;
    const spread = () =>
      Math.max(this.rem, Math.max(...pressed.values()) - Math.min(...pressed.values()));
    canvas.addEventListener("pointerdown", ({ pointerId, clientX }) => {
      pressed.set(pointerId, clientX);
      isDragging = false;
      canvas.setPointerCapture(pointerId);
    });
    canvas.addEventListener("pointermove", ({ pointerId, clientX }) => {
      const [from, before] = [pressed.get(pointerId), spread()];
      if (from === undefined) return;
      isDragging ||= Math.abs(clientX - from) >= DRAG_PIXELS;
      if (!isDragging) return;
      pressed.set(pointerId, clientX);
      if (pressed.size > 1) zoom(spread() / before);
      else pan(clientX - from);
    });
    canvas.addEventListener("lostpointercapture", ({ pointerId }) => pressed.delete(pointerId));
    canvas.addEventListener("dblclick", reset);
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) pan(-event.deltaX);
      else zoom(Math.exp(-event.deltaY / 500));
    });
    /** @type {Record<string, () => void>} */
    const keys = {
      ArrowLeft: () => pan(this.width / 5),
      ArrowRight: () => pan(-this.width / 5),
      ArrowUp: () => zoom(1.25),
      ArrowDown: () => zoom(0.8),
      "+": () => zoom(1.25),
      "-": () => zoom(0.8),
      End: reset,
    };
    canvas.addEventListener("keydown", (event) => {
      const action = keys[event.key];
      if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      action();
    });
  }

  /** @param {Colour} colour */
  ink(colour, opacity = 1) {
    this.#colours[colour] ??= getComputedStyle(this.canvas).getPropertyValue(`--${colour}`);
    this.pen.fillStyle = this.pen.strokeStyle = this.#colours[colour];
    this.pen.globalAlpha = opacity;
    return this.pen;
  }

  /** @param {Colour} colour @param {[number, number][]} points @param {number[]} [dash] */
  line(colour, points, dash = [], width = 1) {
    const pen = this.ink(colour);
    pen.setLineDash(dash);
    pen.lineWidth = width;
    pen.beginPath();
    for (const [x, y] of points) pen.lineTo(Math.floor(x) + 0.5, Math.floor(y) + 0.5);
    pen.stroke();
  }

  /** A line from the left edge.
   * @param {Colour} colour @param {number} y @param {number} right @param {number[]} [dash] */
  horizontal(colour, y, right, dash) {
    this.line(
      colour,
      [
        [0, y],
        [right, y],
      ],
      dash,
    );
  }

  /** @param {Colour} colour @param {number} x @param {number} top @param {number} bottom
   * @param {number[]} [dash] */
  vertical(colour, x, top, bottom, dash) {
    this.line(
      colour,
      [
        [x, top],
        [x, bottom],
      ],
      dash,
    );
  }

  /** @param {Colour} colour @param {[number, number][]} corners */
  polygon(colour, corners, opacity = 1) {
    const pen = this.ink(colour, opacity);
    pen.beginPath();
    for (const [x, y] of corners) pen.lineTo(x, y);
    pen.fill();
  }

  /** @param {Colour} colour @param {string} text @param {number} x @param {number} y
   * @param {CanvasTextAlign} [align] */
  text(colour, text, x, y, align = "left") {
    this.ink(colour).textAlign = align;
    this.pen.fillText(text, x, y);
  }

  /** Text on a solid label that starts at `x`, kept inside the canvas.
   * @param {Colour} colour @param {string} text @param {number} x @param {number} y */
  flag(colour, text, x, y) {
    const [width, height] = [this.pen.measureText(text).width + this.rem * 0.8, this.rem * 1.3];
    const left = Math.max(0, Math.min(x, this.width - width));
    this.ink(colour).beginPath();
    this.pen.roundRect(left, y - height / 2, width, height, 3);
    this.pen.fill();
    this.text("panel", text, left + this.rem * 0.4, y + 0.5);
  }

  /** @param {string} text */
  placeholder(text) {
    this.text("dim", text, this.width / 2, this.height / 2, "center");
  }
}
