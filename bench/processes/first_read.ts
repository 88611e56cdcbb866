// Imports no node: module of its own, so that their loading counts against the library.
import { open } from "../../mod.ts";

// deno-lint-ignore no-process-global
const file = await open(typeof Deno === "undefined" ? process.argv[2] : Deno.args[0]);
if (await file.readAt(new Uint8Array(4096), 0) !== 4096) throw new Error("short read");
await file.close();
