// The ways from one asset to another through the given markets.

const HOPS_MAX = 6;
// Each route costs a quote at every refresh.
const ROUTES_MAX = 4;
const FRONTIER_MAX = 500;

/** Shortest first. @param {Market[]} markets
 * @param {Asset} from @param {Asset} to */
export function routes(markets, from, to) {
  /** @param {Asset | undefined} asset */
  const neighbours = (asset) =>
    markets
      .filter((m) => m.base === asset || m.quote === asset)
      .map((m) => (m.base === asset ? m.quote : m.base));

  /** @type {Asset[][]} */
  const found = [];
  let frontier = [[from]];
  for (let hops = 1; hops <= HOPS_MAX && found.length < ROUTES_MAX; hops++) {
    const longer = frontier.flatMap((path) =>
      neighbours(path.at(-1))
        .filter((next) => !path.includes(next))
        .map((next) => [...path, next]),
    );
    found.push(...longer.filter((path) => path.at(-1) === to));
    frontier = longer.filter((path) => path.at(-1) !== to).slice(0, FRONTIER_MAX);
  }
  return found.slice(0, ROUTES_MAX);
}
