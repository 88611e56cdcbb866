// Runs in a child that has permission flags. It makes each call through the library and through the runtime.
import { rmSync } from "node:fs";
import fs from "node:fs/promises";
import * as io from "../../mod.ts";

// deno-lint-ignore no-explicit-any
const { Deno } = globalThis as any;

const runtime = Deno ?? {
  ...fs,
  readDir: async function* (path: string) {
    yield* await fs.readdir(path);
  },
  readLink: fs.readlink,
  realPath: fs.realpath,
  utime: fs.utimes,
  // When Node's asynchronous `rm` is refused half way, it throws where nobody can catch it.
  remove: async (path: string, options?: object) =>
    options ? rmSync(path, options) : await fs.unlink(path),
};

/** `home` may be read and written, where anything may. */
const callsOn = (
  api: typeof io,
  at: string,
  home: string,
): Record<string, () => Promise<unknown>> => ({
  stat: () => api.stat(`${at}/file`),
  statOfLink: () => api.stat(`${at}/link`),
  statOfNothing: () => api.stat(`${at}/absent`),
  statByDots: () => api.stat(`${home}/../../neither/ours/file`),
  statOfProc: () => api.stat("/proc/self/environ"),
  lstat: () => api.lstat(`${at}/link`),
  readDir: () => Array.fromAsync(api.readDir(at)),
  readLink: () => api.readLink(`${at}/link`),
  realPath: () => api.realPath(`${at}/link`),
  mkdir: () => api.mkdir(`${at}/made`),
  mkdirRecursive: () => api.mkdir(`${at}/x/y`, { recursive: true }),
  chmod: () => api.chmod(`${at}/file`, 0o600),
  utime: () => api.utime(`${at}/file`, 1, 1),
  symlink: () => api.symlink("file", `${at}/new link`),
  linkFrom: () => api.link(`${at}/file`, `${home}/twin ${at.length}`),
  linkTo: () => api.link(`${home}/file`, `${at}/twin`),
  renameFrom: () => api.rename(`${at}/moved`, `${home}/moved ${at.length}`),
  renameTo: () => api.rename(`${home}/made`, `${at}/arrived`),
  remove: () => api.remove(`${at}/removed`),
  walk: () => Array.fromAsync((api.walk ?? api.readDir)(`${at}/tree`)),
  copyFrom: () =>
    api.copy
      ? api.copy(`${at}/tree`, `${home}/copy ${at.length}`)
      : (api.copyFile as typeof io.copy)(`${at}/file`, `${home}/copy`),
  copyTo: () =>
    api.copy ? api.copy(`${home}/file`, `${at}/copy`) : api.copyFile(`${home}/file`, `${at}/copy`),
  walkOverDenied: () =>
    api.walk
      ? Array.fromAsync(api.walk(`${home}/..`))
      : Array.fromAsync(api.readDir(`${home}/../denied`)),
  removeTree: () => api.remove(`${at}/tree/a`, { recursive: true }),
});

const isRefusal = ({ name, code }: Error & { code?: string }) =>
  name === "NotCapable" || code === "ERR_ACCESS_DENIED";

export async function compareVerdicts(folders: string[]) {
  const verdicts = { ours: [] as string[], theirs: [] as string[] };
  for (const [side, api] of [["ours", io], ["theirs", runtime]] as const) {
    for (const folder of folders) {
      for (
        const [name, call] of Object.entries(
          callsOn(api, `${folder}/${side}`, `${folders[0]}/${side}`),
        )
      ) {
        const refused = await (async () => await call())().then(() => false, isRefusal);
        verdicts[side].push(
          `${name} in ${folder.split("/").at(-1)}: ${refused ? "refused" : "allowed"}`,
        );
      }
    }
  }
  return verdicts;
}
