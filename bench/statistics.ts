/** From samples to medians, and from medians to verdicts. */
import type { Measurement, Role, Row, Series, Target } from "./model.ts";

export function quantile(values: number[], share: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  const place = (sorted.length - 1) * share;
  const below = sorted[Math.floor(place)];
  return below + (sorted[Math.ceil(place)] - below) * (place % 1);
}

/** Three significant digits at most: the noise is larger than the fourth. */
export function formatNumber(value: number, digits = 3): string {
  const round = (scaled: number): string => String(Number(scaled.toPrecision(digits)));
  if (value >= 1e6) return `${round(value / 1e6)}M`;
  return value >= 1e4 ? `${round(value / 1e3)}k` : round(value);
}

export interface Summary {
  name: string;
  median: number;
  /** Half the range of the rounds, in percent of the median. */
  spread: number;
  cpuUs?: number;
  stallMs?: number;
}

export function summarise({ name, samples }: Series): Summary {
  const values = samples.map(({ value }) => value);
  const median = quantile(values, 0.5);
  const cpu = samples.flatMap(({ cpuUs }) => cpuUs ?? []);
  const stalls = samples.flatMap(({ stallMs }) => stallMs ?? []);
  return {
    name,
    median,
    spread: median === 0 ? 0 : (Math.max(...values) - Math.min(...values)) / 2 / median * 100,
    cpuUs: cpu.length ? quantile(cpu, 0.5) : undefined,
    stallMs: stalls.length ? Math.max(...stalls) : undefined,
  };
}

/** Only rates have several contenders in one role, so the highest median is the fastest. */
export function best({ series }: Measurement, role: Role | undefined): Summary | undefined {
  return series.filter((each) => each.role === role).map(summarise).sort((a, b) =>
    b.median - a.median
  )[0];
}

export function ratioTo(measurement: Measurement, role: Role): number | undefined {
  const library = best(measurement, "library"), other = best(measurement, role);
  return library && other && library.median / other.median;
}

export function ratioToLimit(measurement: Measurement): number | undefined {
  return ratioTo(measurement, "fio") ?? ratioTo(measurement, "limit");
}

export interface Verdict {
  target: Target;
  limit: number;
  /** Missing when a side of the comparison did not run. */
  figure?: number;
  met?: boolean;
}

const FIGURES: Record<Target["figure"], (library: number, other: number) => number> = {
  ratio: (library, other) => library / other,
  slowdown: (library, other) => (other / library - 1) * 100,
  difference: (library, other) => library - other,
  value: (library) => library,
};

export function suffixOf({ figure }: Target, { unit }: Row): string {
  if (figure === "ratio") return "×";
  if (figure === "slowdown") return "%";
  return unit.startsWith("%") ? unit : ` ${unit}`;
}

export function judge({ targets }: Row, measurement: Measurement): Verdict[] {
  const { host, runtime, skipped } = measurement;
  const library = best(measurement, "library");
  return targets.filter((target) => !skipped && (target.host ?? host) === host).map((target) => {
    const limit = typeof target.limit === "number" ? target.limit : target.limit[runtime];
    const other = best(measurement, target.against);
    if (!library || (target.against && !other)) return { target, limit };
    const figure = FIGURES[target.figure](library.median, other?.median ?? NaN);
    const met = target.bound === "at least" ? figure >= limit : figure <= limit;
    return { target, limit, figure, met };
  });
}
