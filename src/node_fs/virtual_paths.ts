/** `node:vfs` mounts its file systems beneath the null device, where only the runtime can find them. */
import { sep } from "node:path";
import { pathOf } from "./node_arguments.ts";

const ROOT = sep === "/" ? "/dev/null/vfs/" : "\\\\.\\nul\\vfs\\";

/** It takes any value: what is no path is for the call itself to refuse. */
export function isVirtual(path: unknown): boolean {
  if (typeof path === "string") return path.startsWith(ROOT);
  if (!(path instanceof URL || path instanceof Uint8Array)) return false;
  try {
    return pathOf(path).toString().startsWith(ROOT);
  } catch {
    return false;
  }
}
