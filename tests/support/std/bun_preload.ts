// Applies import_map.json under `bun test`, which has no import maps.
import { mock } from "bun:test";
import importMap from "./import_map.json" with { type: "json" };

for (const [specifier, adapter] of Object.entries(importMap.imports)) {
  const exports = await import(adapter);
  mock.module(specifier, () => exports);
}
