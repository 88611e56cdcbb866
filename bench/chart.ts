/** An SVG chart of what real programs gain. */
import { geometricMean } from "./groups.ts";
import { HOST_TITLES } from "./hosts.ts";
import { type Host, type Results, type Row, RUNTIME_NAMES, RUNTIMES } from "./model.ts";
import { byRuntime, describeRun, hostsOf } from "./results.ts";
import { PROGRAMS } from "./rows/programs.ts";
import { formatNumber, ratioTo } from "./statistics.ts";

// The chart brings its own background: an embedded image cannot know the page's theme.
const COLOURS = {
  paper: "#ffffff",
  ink: "#1f2328",
  faint: "#59636e",
  stripe: "#f6f8fa",
  grid: "#d8dee4",
  deno: "#0969da",
  bun: "#d97706",
  node: "#1a7f37",
};
const WIDTH = 980, MARGIN = 20, PLOT_LEFT = 400, PLOT_TOP = 100;
const ROW_HEIGHT = 33, BAR_HEIGHT = 9;
/** The room at the right of each host's panel, for the figure of its longest bar. */
const FIGURE_WIDTH = 40;

function text(x: number, y: number, content: string, attributes = ""): string {
  const escaped = content.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  return `<text x="${x.toFixed(1)}" y="${y}" ${attributes}>${escaped}</text>`;
}

function rectangle(x: number, y: number, width: number, height: number, fill: string): string {
  return `<rect x="${x.toFixed(1)}" y="${y}" width="${
    width.toFixed(1)
  }" height="${height}" fill="${fill}"/>`;
}

/** A row of bars: a ratio for each host and runtime. */
interface Bars {
  title: string;
  ratios: (number | undefined)[][];
}

function hostsWith(results: Results, rows: Row[]): Host[] {
  return hostsOf(results).filter((host) =>
    rows.some((row) => byRuntime(results, row, host).some((each) => each?.series.length))
  );
}

function barsOf(results: Results, rows: Row[], hosts: Host[]): Bars[] {
  return rows.map((row) => ({
    title: row.title.replaceAll("`", ""),
    ratios: hosts.map((host) =>
      byRuntime(results, row, host).map((each) => each && ratioTo(each, "builtin"))
    ),
  })).filter(({ ratios }) => ratios.flat().some(Boolean));
}

export function programsChart(results: Results): string {
  const hosts = hostsWith(results, PROGRAMS), rows = barsOf(results, PROGRAMS, hosts);
  const ratios = hosts.map((_, panel) =>
    RUNTIMES.map((_, side) => geometricMean(rows.map(({ ratios }) => ratios[panel][side])))
  );
  const mean = rows.length > 1 ? [{ title: "geometric mean of all these", ratios }] : [];
  return chart(results, "Speed of unchanged programs with register", hosts, [...rows, ...mean]);
}

function chart(results: Results, title: string, hosts: Host[], rows: Bars[]): string {
  if (rows.length === 0) throw new Error(`none of the rows was measured for "${title}"`);

  // Bars start at 1× on a logarithmic scale, so that a loss points left and shows as well as a gain.
  const exponents = rows.flatMap(({ ratios }) => ratios.flat()).map((each) => Math.log2(each ?? 1));
  const lowest = Math.floor(Math.min(0, ...exponents));
  const highest = Math.ceil(Math.max(1, ...exponents));
  const panelWidth = (WIDTH - PLOT_LEFT) / hosts.length;
  const doubling = (panelWidth - FIGURE_WIDTH) / (highest - lowest);
  const xOf = (panel: number, ratio: number): number =>
    PLOT_LEFT + panel * panelWidth + (Math.log2(ratio) - lowest) * doubling;
  const plotHeight = rows.length * ROW_HEIGHT;
  const bottom = PLOT_TOP + plotHeight, height = bottom + 56;
  const small = `font-size="11" fill="${COLOURS.faint}"`;

  // Every other doubling, where their labels would touch.
  const ticks = Array.from({ length: highest - lowest + 1 }, (_, i) => lowest + i)
    .filter((exponent) => doubling > 32 || exponent % 2 === 0).map((exponent) => 2 ** exponent);
  const grid = hosts.flatMap((host, panel) => [
    text(xOf(panel, 2 ** lowest), PLOT_TOP - 26, HOST_TITLES[host], 'font-weight="bold"'),
    ...ticks.flatMap((ratio) => {
      const x = xOf(panel, ratio), label = ratio < 1 ? `1/${1 / ratio}` : `${ratio}×`;
      return [
        rectangle(x - 0.5, PLOT_TOP, 1, plotHeight, ratio === 1 ? COLOURS.ink : COLOURS.grid),
        text(x, PLOT_TOP - 7, label, `text-anchor="middle" ${small}`),
      ];
    }),
  ]);
  const legend = RUNTIMES.flatMap((runtime, i) => [
    rectangle(WIDTH - 235 + i * 75, 22, BAR_HEIGHT, BAR_HEIGHT, COLOURS[runtime]),
    text(WIDTH - 219 + i * 75, 31, RUNTIME_NAMES[runtime]),
  ]);
  const labels = rows.flatMap(({ title }, i) => {
    const top = PLOT_TOP + i * ROW_HEIGHT;
    return [
      ...i % 2 === 0 ? [rectangle(0, top, WIDTH, ROW_HEIGHT, COLOURS.stripe)] : [],
      text(PLOT_LEFT - 12, top + 20, title, 'text-anchor="end"'),
    ];
  });
  const bars = rows.flatMap(({ ratios }, i) =>
    ratios.flatMap((pair, panel) =>
      pair.flatMap((ratio, side) => {
        if (ratio === undefined) return [];
        const y = PLOT_TOP + i * ROW_HEIGHT + 2 + side * (BAR_HEIGHT + 1);
        const left = xOf(panel, Math.min(1, ratio)), right = xOf(panel, Math.max(1, ratio));
        return [
          rectangle(left, y, right - left, BAR_HEIGHT, COLOURS[RUNTIMES[side]]),
          text(right + 4, y + 8, `${formatNumber(ratio, 2)}×`, 'font-size="9"'),
        ];
      })
    )
  );
  const container = " A container has its files on overlayfs, and io_uring refused.";
  const [machine, ...method] = describeRun(results).split("; ");
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}" height="${height}"` +
    ` role="img" font-family="Helvetica, Arial, sans-serif" font-size="12" fill="${COLOURS.ink}">`,
    `<title>${title}</title>`,
    `<rect width="${WIDTH}" height="${height}" rx="8" fill="${COLOURS.paper}"/>`,
    text(MARGIN, 32, title, 'font-size="16" font-weight="bold"'),
    text(
      MARGIN,
      50,
      `Logarithmic scale. Right of 1× is faster.${hosts.includes("container") ? container : ""}`,
      small,
    ),
    ...legend,
    ...labels,
    ...grid,
    ...bars,
    text(MARGIN, bottom + 22, machine, small),
    text(MARGIN, bottom + 38, method.join("; "), small),
    "</svg>\n",
  ].join("\n");
}
