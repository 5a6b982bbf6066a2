// State changes as fast as the node speaks; the screen is painted at most once a frame.

export class Observable {
  /** @type {Set<() => void>} */
  #watchers = new Set();

  /** @param {() => void} watcher */
  watch(watcher) {
    this.#watchers.add(watcher);
  }

  /** @param {() => void} watcher */
  nowAndOnChange(watcher) {
    this.watch(watcher);
    watcher();
  }

  /** Runs `action` once, as soon as `holds`. @param {() => unknown} holds @param {() => void} action */
  once(holds, action) {
    const check = () => holds() && this.#watchers.delete(check) && action();
    this.nowAndOnChange(check);
  }

  changed() {
    for (const watcher of this.#watchers) watcher();
  }
}

/** @type {Set<() => void>} */
const dirty = new Set();

function paintDirty() {
  const painters = [...dirty];
  dirty.clear();
  for (const painter of painters) painter();
}

/**
 * Runs `painter` in the next frame, and again in the frame after any source changes.
 * @param {Observable[]} sources @param {() => void} painter @returns {() => void} asks for a repaint
 */
export function paint(sources, painter) {
  const request = () => {
    if (!dirty.size) requestAnimationFrame(paintDirty);
    dirty.add(painter);
  };
  for (const source of sources) source.watch(request);
  request();
  return request;
}
