/** An SVG chart of the library's speed against the fastest asynchronous built-in. */
import { type Results, type RowResult, type Runtime, RUNTIMES } from "./model.ts";
import { describeRun, formatNumber, measurementsOf } from "./report.ts";
import { best } from "./statistics.ts";

// The chart brings its own background: an embedded image cannot know the page's theme.
const COLOURS = {
  paper: "#ffffff",
  ink: "#1f2328",
  faint: "#59636e",
  grid: "#d8dee4",
  deno: "#0969da",
  bun: "#d97706",
};
const LABELS: Record<Runtime, string> = { deno: "Deno", bun: "Bun" };
const WIDTH = 900,
  MARGIN = 20,
  PLOT_LEFT = 410,
  PLOT_RIGHT = 835,
  PLOT_TOP = 84,
  ROW_HEIGHT = 36,
  BAR_HEIGHT = 13;

function text(x: number, y: number, content: string, attributes = ""): string {
  const escaped = content.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  return `<text x="${x.toFixed(1)}" y="${y}" ${attributes}>${escaped}</text>`;
}

function rectangle(x: number, y: number, width: number, height: number, fill: string): string {
  return `<rect x="${x.toFixed(1)}" y="${y}" width="${
    width.toFixed(1)
  }" height="${height}" fill="${fill}"/>`;
}

function ratiosOf(row: RowResult): { runtime: Runtime; ratio: number }[] {
  return measurementsOf(row).flatMap(([runtime, measurement]) => {
    const library = best(measurement, "library"), builtin = best(measurement, "builtin");
    return library && builtin ? [{ runtime, ratio: library.median / builtin.median }] : [];
  });
}

export function chart(results: Results): string {
  const rows = results.rows.filter((row) => row.table === "ratios" && ratiosOf(row).length > 0);
  if (rows.length === 0) {
    throw new Error("nothing to chart: no row compares the library with a built-in");
  }

  // A logarithmic scale with bars that start at 1×, so that a loss points left and shows as well as a gain.
  const exponents = rows.flatMap(ratiosOf).map(({ ratio }) => Math.log2(ratio));
  const lowest = Math.floor(Math.min(0, ...exponents)),
    highest = Math.ceil(Math.max(1, ...exponents));
  const xOf = (ratio: number): number =>
    PLOT_LEFT + (Math.log2(ratio) - lowest) / (highest - lowest) * (PLOT_RIGHT - PLOT_LEFT);
  const plotHeight = rows.length * ROW_HEIGHT;
  const bottom = PLOT_TOP + plotHeight, height = bottom + 56;
  const small = `font-size="11" fill="${COLOURS.faint}"`;

  const grid = Array.from({ length: highest - lowest + 1 }, (_, i) => 2 ** (lowest + i)).flatMap((
    ratio,
  ) => [
    rectangle(
      xOf(ratio) - 0.5,
      PLOT_TOP - 4,
      1,
      plotHeight + 4,
      ratio === 1 ? COLOURS.ink : COLOURS.grid,
    ),
    text(xOf(ratio), PLOT_TOP - 10, `${formatNumber(ratio)}×`, `text-anchor="middle" ${small}`),
  ]);
  const legend = RUNTIMES.flatMap((runtime, i) => [
    rectangle(WIDTH - 160 + i * 75, 20, BAR_HEIGHT, BAR_HEIGHT, COLOURS[runtime]),
    text(WIDTH - 141 + i * 75, 31, LABELS[runtime]),
  ]);
  const bars = rows.flatMap((row, i) => {
    const top = PLOT_TOP + i * ROW_HEIGHT;
    return [
      text(PLOT_LEFT - 12, top + 19, row.title, 'text-anchor="end"'),
      ...ratiosOf(row).flatMap(({ runtime, ratio }) => {
        const y = top + 1 + RUNTIMES.indexOf(runtime) * (BAR_HEIGHT + 1);
        const left = xOf(Math.min(1, ratio)), right = xOf(Math.max(1, ratio));
        return [
          rectangle(left, y, right - left, BAR_HEIGHT, COLOURS[runtime]),
          text(right + 5, y + 11, `${formatNumber(ratio)}×`, 'font-size="11"'),
        ];
      }),
    ];
  });
  const title = "Speed against the fastest asynchronous built-in";
  const [machine, ...method] = describeRun(results).split("; ");
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}" height="${height}"` +
    ` role="img" font-family="Helvetica, Arial, sans-serif" font-size="12" fill="${COLOURS.ink}">`,
    `<title>${title}</title>`,
    `<rect width="${WIDTH}" height="${height}" rx="8" fill="${COLOURS.paper}"/>`,
    text(MARGIN, 32, title, 'font-size="16" font-weight="bold"'),
    text(MARGIN, 50, "Logarithmic scale. Right of 1× is faster.", small),
    ...legend,
    ...grid,
    ...bars,
    text(MARGIN, bottom + 22, machine, small),
    text(MARGIN, bottom + 38, method.join("; "), small),
    "</svg>\n",
  ].join("\n");
}
