/** Follows symlinks by path, through the runtime's own calls. */
import { IoError } from "../base/errors.ts";
import { nodePath } from "../base/globals.ts";
import { os } from "../base/platform.ts";
import { mayBeLossy } from "../base/utf8.ts";
import { fsCall, type NodeStats } from "../runtime/node_fs.ts";
import { notUtf8 } from "./directory.ts";
import { readLink, realPathOf } from "./portable/directory.ts";
import { recover, type Routine } from "./calls/routine.ts";

export const MOST_SYMLINKS = 40;

/** Gives the directory, with its final separator. Nothing is normalised, as it may hold symlinks. */
export function directoryOf(path: string): string {
  return path.slice(0, Math.max(path.lastIndexOf("/"), path.lastIndexOf(nodePath().sep)) + 1);
}

/**
 * Where a link leads. Each `..` of its target is resolved by the OS here, because the runtime's
 * permission check would resolve it as text, which is wrong after a symlink.
 */
function* destinationOf(link: string, target: string): Routine<string> {
  const absolute = nodePath().isAbsolute(target);
  if (os === "windows") return absolute ? target : directoryOf(link) + target;
  let current = absolute ? "" : (directoryOf(link) || "./").slice(0, -1);
  for (const name of target.split("/").slice(absolute ? 1 : 0)) {
    if (name !== "..") current += `/${name}`;
    else current = directoryOf(yield* realPathOf(`${current}/`)).slice(0, -1);
  }
  return current || "/";
}

function orNullIfMissing(error: unknown): null {
  if ((error as { code?: string }).code !== "ENOENT") throw error;
  return null;
}

/** Gives the name that `start` leads to, or `start` itself unless it may `follow`, and what is there. */
export function* followSymlinks(
  start: string,
  path: string,
  follow: boolean,
): Routine<[string, NodeStats | null]> {
  const details = { syscall: "open", path };
  for (let current = start, hops = 0; hops <= MOST_SYMLINKS; hops++) {
    const stats = yield* recover(fsCall("lstat", current), orNullIfMissing);
    if (follow && stats?.isSymbolicLink()) {
      current = yield* destinationOf(current, yield* readLink(current, details));
    } else if (hops === 0 || !mayBeLossy(current)) return [current, stats];
    else {
      const real = yield* recover(fsCall("stat", start), orNullIfMissing);
      if (real && real.dev === stats?.dev && real.ino === stats.ino) return [current, stats];
      throw notUtf8(details);
    }
  }
  throw new IoError("ELOOP", details);
}
