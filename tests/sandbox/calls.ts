// Every way to give a Sandbox a path. Child scripts import this too.
import type { OpenOptions, Sandbox } from "../../mod.ts";
import { bytes, text } from "../support/data.ts";

type Call = (sandbox: Sandbox, path: string) => Promise<unknown>;

const writing = (options: OpenOptions): Call => async (sandbox, path) => {
  await using file = await sandbox.open(path, options);
  await file.write(bytes("W"));
};

export const READS = {
  async open(sandbox, path) {
    await using file = await sandbox.open(path);
    const { isFile, size } = await file.stat();
    return isFile ? size : "directory";
  },
  readFile: async (sandbox, path) => text(await sandbox.readFile(path)),
  async sub(sandbox, path) {
    await using sub = await sandbox.sub(path);
    return await sub.readFile("a").then(text, (error) => `a: ${error.code}`);
  },
} satisfies Record<string, Call>;

/** These follow a link at the end of the path. */
export const WRITES = {
  write: writing({ write: true }),
  truncate: writing({ write: true, truncate: true }),
  create: writing({ append: true, create: true }),
  writeFile: (sandbox, path) => sandbox.writeFile(path, "in place"),
  atomic: (sandbox, path) => sandbox.writeFile(path, "replaced", { atomic: true }),
  mkdirRecursive: (sandbox, path) => sandbox.mkdir(path, { recursive: true }),
} satisfies Record<string, Call>;

/** These act on the last name itself. */
export const RENAMES = {
  createNew: writing({ write: true, createNew: true }),
  mkdir: (sandbox, path) => sandbox.mkdir(path),
  remove: (sandbox, path) => sandbox.remove(path),
} satisfies Record<string, Call>;

export const CALLS: Record<string, Call> = { ...READS, ...WRITES, ...RENAMES };

/** What a call gave, or the code that it failed with. */
export function outcome(call: Promise<unknown>): Promise<string> {
  return call.then((value) => `ok ${value ?? ""}`, (error) => error.code ?? String(error));
}
