// The functions of mod.ts in the shape of a Sandbox. Child scripts import this too.
import * as io from "../../mod.ts";

/** The calls, with paths that are relative to the test's folder. */
export type Names = Omit<io.Sandbox, "close">;

/** How many paths each function takes, and where its options come. */
const SHAPES: Record<string, [paths: number[], options: number]> = {
  stat: [[0], 1],
  lstat: [[0], 1],
  readDir: [[0], 1],
  readLink: [[0], 1],
  realPath: [[0], 1],
  readFile: [[0], 1],
  mkdir: [[0], 1],
  remove: [[0], 1],
  walk: [[0], 1],
  writeFile: [[0], 2],
  chmod: [[0], 2],
  rename: [[0, 1], 2],
  link: [[0, 1], 2],
  copy: [[0, 1], 2],
  symlink: [[1], 2],
  utime: [[0], 3],
};

export function hostIn(folder: string, engine?: io.Engine): Names {
  const inFolder = (path: string | Uint8Array) =>
    typeof path === "string"
      ? `${folder}/${path}`
      : Uint8Array.of(...new TextEncoder().encode(`${folder}/`), ...path);
  return Object.fromEntries(
    Object.entries(SHAPES).map(([name, [paths, options]]) => [name, (...args: unknown[]) => {
      for (const index of paths) args[index] = inFolder(args[index] as string);
      args[options] = { ...args[options] as object, engine };
      return Reflect.apply(Reflect.get(io, name), undefined, args);
    }]),
  ) as unknown as Names;
}
