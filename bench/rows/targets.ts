/** Short ways to state a row's targets. */
import type { Role, Target } from "../model.ts";

export function timesFaster(against: Role, deno: number, bun: number = deno): Target {
  return { figure: "ratio", against, bound: "at least", limit: { deno, bun } };
}

export function atMost(limit: number, figure: Target["figure"], against?: Role): Target {
  return { figure, against, bound: "at most", limit };
}
