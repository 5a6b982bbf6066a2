// The second half of a double click, or a held Enter, lands on whatever the first has put there.
// So it never reaches a control that commits to something: a submit button, or a `.commits`.

const ECHO_MS = 600;
const ECHO_PIXELS = 30;

export function ignoreEchoes() {
  /** @type {{time: number, x: number, y: number} | undefined} */
  let last;
  /** @param {Event} event @param {string} controls @param {number} x @param {number} y */
  function check(event, controls, x, y) {
    const echoes =
      last &&
      event.timeStamp - last.time < ECHO_MS &&
      Math.hypot(x - last.x, y - last.y) < ECHO_PIXELS;
    last = { time: event.timeStamp, x, y };
    if (echoes && event.target instanceof Element && event.target.closest(controls)) {
      event.preventDefault();
      event.stopPropagation();
    }
  }
  /** @param {MouseEvent} event A click that a key or a script made has no `detail`. */
  const onClick = (event) =>
    event.detail && check(event, "[type=submit], .commits", event.clientX, event.clientY);
  /** @param {KeyboardEvent} event */
  function onKey(event) {
    const presses =
      event.key === "Enter" || (event.key === " " && event.target instanceof HTMLButtonElement);
    if (!presses) last = undefined;
    else if (event.repeat) event.preventDefault();
    else check(event, "form, .commits", -ECHO_PIXELS, -ECHO_PIXELS);
  }
  addEventListener("click", onClick, true);
  addEventListener("keydown", onKey, true);
  addEventListener(
    "input",
    () => {
      last = undefined;
    },
    true,
  );
}
