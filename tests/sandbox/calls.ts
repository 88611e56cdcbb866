// Every way to give a Sandbox a path. Child scripts import this too.
import type { DirEntry, FileInfo, OpenOptions, Sandbox } from "../../mod.ts";
import { bytes, text } from "../support/data.ts";

type Call = (sandbox: Sandbox, path: string) => Promise<unknown>;

const writing = (options: OpenOptions): Call => async (sandbox, path) => {
  await using file = await sandbox.open(path, options);
  await file.write(bytes("W"));
};

const kindOf = (entry: Omit<DirEntry, "name">) =>
  entry.isFile ? "file" : entry.isDirectory ? "directory" : entry.isSymlink ? "link" : "other";

/** The sorted names in a directory, each with its kind. */
export async function listed(sandbox: Sandbox, path?: string): Promise<string[]> {
  const entries = await Array.fromAsync(sandbox.readDir(path));
  return entries.map((entry) => `${entry.name}:${kindOf(entry)}`).sort();
}

const described = (info: FileInfo) => info.isFile ? info.size : kindOf(info);

/** The other path of the calls that take two. A test that needs them to succeed plants this file. */
export const SPARE = "spare";

export const READS = {
  stat: (sandbox, path) => sandbox.stat(path).then(described),
  readDir: listed,
  realPath: (sandbox, path) => sandbox.realPath(path),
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

/** These read the last name itself. */
export const LOOKS = {
  lstat: (sandbox, path) => sandbox.lstat(path).then(described),
  readLink: (sandbox, path) => sandbox.readLink(path),
} satisfies Record<string, Call>;

/** These follow a link at the end of the path. */
export const WRITES = {
  write: writing({ write: true }),
  truncate: writing({ write: true, truncate: true }),
  create: writing({ append: true, create: true }),
  writeFile: (sandbox, path) => sandbox.writeFile(path, "in place"),
  atomic: (sandbox, path) => sandbox.writeFile(path, "replaced", { atomic: true }),
  chmod: (sandbox, path) => sandbox.chmod(path, 0o750),
  utime: (sandbox, path) => sandbox.utime(path, 1e9, 1e9),
  copyFrom: (sandbox, path) => sandbox.copyFile(path, "copy"),
  copyTo: (sandbox, path) => sandbox.copyFile(SPARE, path),
  atomicCopyTo: (sandbox, path) => sandbox.copyFile(SPARE, path, { atomic: true }),
  mkdirRecursive: (sandbox, path) => sandbox.mkdir(path, { recursive: true }),
} satisfies Record<string, Call>;

/** These act on the last name itself. */
export const RENAMES = {
  createNew: writing({ write: true, createNew: true }),
  mkdir: (sandbox, path) => sandbox.mkdir(path),
  remove: (sandbox, path) => sandbox.remove(path),
  removeRecursive: (sandbox, path) => sandbox.remove(path, { recursive: true }),
  renameFrom: (sandbox, path) => sandbox.rename(path, "moved"),
  renameTo: (sandbox, path) => sandbox.rename(SPARE, path),
  linkFrom: (sandbox, path) => sandbox.link(path, "linked"),
  linkTo: (sandbox, path) => sandbox.link(SPARE, path),
  symlinkAt: (sandbox, path) => sandbox.symlink("b", path),
} satisfies Record<string, Call>;

export const CALLS: Record<string, Call> = { ...READS, ...LOOKS, ...WRITES, ...RENAMES };

/** What a call gave, or the code that it failed with. */
export function outcome(call: Promise<unknown>): Promise<string> {
  return call.then((value) => `ok ${value ?? ""}`, (error) => error.code ?? String(error));
}

/** The content of a denied file. Nothing else has its size. */
export const SECRET = "secret".repeat(50);

/** With the calls on trees, which may fail half way. */
export const EVERY_CALL: Record<string, Call> = {
  ...CALLS,
  walk: (sandbox, path) =>
    Array.fromAsync(
      sandbox.walk(path, { stat: true }),
      ({ path, info }) => path + (info!.size === SECRET.length ? " secret" : ""),
    ),
  copyTree: (sandbox, path) => sandbox.copy(path, "copied", { overwrite: true }),
  copyTreeTo: (sandbox, path) => sandbox.copy(SPARE, path, { overwrite: true }),
};

/** A Sandbox whose methods are their blocking twins, where they have one. */
export function blocking(sandbox: Sandbox): Sandbox {
  return new Proxy(sandbox, {
    get(target, key) {
      const twin = typeof key === "string" && Reflect.get(target, `${key}Sync`);
      if (!twin) return Reflect.get(target, key)?.bind(target);
      if (key === "readDir") return twin.bind(target);
      return async (...args: unknown[]) => await twin.apply(target, args);
    },
  });
}
