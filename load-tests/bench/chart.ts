import { type Figures, GUARD, STOCK } from "./compare.ts";

const [LEFT, TOP, WIDTH, BAR, GAP] = [90, 56, 520, 16, 14];
const COLOURS: Record<string, string> = { [GUARD]: "#2f5fd0", [STOCK]: "#9aa4b2" };

/** The guard beside the stock proxy, as an SVG that reads on a light page and on a dark one. */
export function chartOf(all: readonly Figures[]): string {
  const shown = all.filter(({ proxy }) => proxy in COLOURS);
  const most = Math.max(...shown.map(({ perCpuSecond }) => perCpuSecond));
  const scenarios = [...new Set(shown.map(({ scenario }) => scenario))];
  const bars = shown.map(({ scenario, proxy, perCpuSecond, timesStock }) => {
    const y = TOP + scenarios.indexOf(scenario) * (2 * BAR + GAP) + (proxy === GUARD ? 0 : BAR);
    const width = Math.round((WIDTH * perCpuSecond) / most);
    const label = `${perCpuSecond.toLocaleString("en")}${proxy === GUARD ? ` (${timesStock}×)` : ""}`;
    const name = proxy === GUARD ? `<text x="${LEFT - 8}" y="${y + BAR + 4}" text-anchor="end">${scenario}</text>` : "";
    return `${name}<rect x="${LEFT}" y="${y}" width="${width}" height="${BAR - 2}" fill="${COLOURS[proxy]}"/><text x="${LEFT + width + 6}" y="${y + 12}">${label}</text>`;
  });
  const legend = Object.entries(COLOURS).map(
    ([proxy, colour], at) =>
      `<rect x="${LEFT + at * 120}" y="32" width="12" height="12" fill="${colour}"/><text x="${LEFT + at * 120 + 18}" y="43">${proxy}</text>`,
  );
  const [width, height] = [LEFT + WIDTH + 120, TOP + scenarios.length * (2 * BAR + GAP)];
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" width="${width}" font-family="sans-serif" font-size="13" fill="#1c2430">`,
    `<title>Requests per CPU second</title><rect width="${width}" height="${height}" fill="#fff"/>`,
    `<text x="${LEFT}" y="20" font-weight="bold">Requests per CPU second of the proxy</text>`,
    ...legend,
    ...bars,
    "</svg>\n",
  ].join("\n");
}
