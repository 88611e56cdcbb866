// The source's imports point down its list of layers, and form no circle. Type imports count too.
import { assertEquals } from "@std/assert";
import process from "node:process";
import { command } from "../support/command.ts";
import { test } from "../support/harness.ts";
import { isDeno, onlyIf } from "../support/platform.ts";

const LAYERS = "register node_fs sandbox files handle engine backends os runtime base".split(" ");
const OS_FOLDERS = "posix windows portable darwin linux pool calls abi".split(" ");

type Graph = Map<string, string[]>;
type Edge = { specifier: string };
type Module = Edge & { dependencies?: { code?: Edge; type?: Edge }[] };

/** The files under src/ that an entry loads, each with those that it imports. */
async function graphOf(entry: string): Promise<Graph> {
  const { modules } = JSON.parse(await command([process.execPath, "info", "--json", entry]));
  const name = (edge?: Edge) => /.*\/src\/(.+)$/.exec(edge?.specifier ?? "")?.[1] ?? [];
  return new Map((modules as Module[]).flatMap((module) => {
    const imports = (module.dependencies ?? []).flatMap(({ code, type }) => name(code ?? type));
    return [name(module)].flat().map((file) => [file, imports] as const);
  }));
}

function faultsOf(graph: Graph): string[] {
  const layer = (file: string) => LAYERS.indexOf(file.split("/")[0]);
  const folder = (file: string) => OS_FOLDERS.indexOf(/^os\/(\w+)\//.exec(file)?.[1] ?? "");
  const faults: string[] = [];
  const visited = new Set<string>();
  const visit = (file: string, trail: string[]) => {
    if (trail.includes(file)) faults.push(`circle: ${[...trail, file].join(" > ")}`);
    if (visited.has(file)) return;
    visited.add(file);
    if (layer(file) < 0) faults.push(`in no layer: ${file}`);
    for (const next of graph.get(file) ?? []) {
      const upInOs = folder(next) >= 0 && folder(next) < folder(file);
      if (layer(next) < layer(file) || upInOs) faults.push(`upward: ${file} > ${next}`);
      visit(next, [...trail, file]);
    }
  };
  for (const file of graph.keys()) visit(file, []);
  return faults;
}

test("no import points up or forms a circle", async () => {
  const graph = await graphOf("fs.ts");
  assertEquals(graph.get("engine/backlog.ts"), ["base/fifo.ts", "engine/operation.ts"]);
  assertEquals(faultsOf(graph), []);
}, onlyIf(isDeno, "the graph comes from deno info"));

test("the register entry keeps to the layers, and loads no engine and no thread pool", async () => {
  const graph = await graphOf("register.ts");
  assertEquals(graph.has("register/caches.ts"), true);
  assertEquals(faultsOf(graph), []);
  assertEquals([...graph.keys()].filter((file) => /^(engine|backends|os\/pool)\//.test(file)), []);
}, onlyIf(isDeno, "the graph comes from deno info"));

test("the check finds a circle, an upward import and a loose file", () => {
  const graph = {
    "os/a": ["os/b"],
    "os/b": ["os/a", "engine/c"],
    "loose": [],
    "os/linux/d": ["os/posix/e"],
  };
  assertEquals(faultsOf(new Map(Object.entries(graph))), [
    "circle: os/a > os/b > os/a",
    "upward: os/b > engine/c",
    "in no layer: loose",
    "upward: os/linux/d > os/posix/e",
  ]);
});
