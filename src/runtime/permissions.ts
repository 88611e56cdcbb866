/**
 * FFI goes around the runtime's permission checks, so every path that is opened natively passes
 * through here. The runtime's rules are not copied: unless the answer is plain, it is asked itself.
 */
import type { Target } from "../base/arguments.ts";
import { IoError } from "../base/errors.ts";
import { nodePath } from "../base/globals.ts";
import { memoized } from "../base/memo.ts";
import { os } from "../base/platform.ts";
import { errnoIn } from "../base/runtime_errors.ts";
import { runtime } from "./current.ts";
import { nodeFs } from "./node_fs.ts";

/** What a caller wants to do with a path. Creating and truncating count as writing. */
export interface Access {
  readonly read: boolean;
  readonly write: boolean;
}

export const READING_AND_WRITING: Access = { read: true, write: true };

const { permissions } = runtime;

/**
 * Matches the paths that --allow-read and --allow-write do not decide alone. Deno guards /dev, /proc and
 * /sys further, and a relative path, or one with an empty, `.` or `..` part, could be another spelling of
 * those.
 */
const SPECIAL_OR_INDIRECT = /^[^/]|^\/(?:dev|proc|sys)(?:\/|$)|\/\.{0,2}(?:\/|$)/;

/** Whether the read and write permissions alone decide a POSIX path, provided that no symlink is followed. */
function isOrdinaryPath(absolute: string): boolean {
  return !SPECIAL_OR_INDIRECT.test(absolute);
}

/** Whether a POSIX path is sure to be allowed, provided that no symlink is followed on the way. */
export function allowedWithoutSymlinks(absolute: string, access: Access): boolean {
  if (isOrdinaryPath(absolute)) return grantsAll(access) || grantsAll(access, absolute);
  // /dev/shm holds ordinary files, but Deno guards it like the rest of /dev, and so wants every permission.
  return absolute.startsWith("/dev/shm/") && isOrdinaryPath(absolute.slice("/dev".length)) &&
    allowedThroughout(false, access);
}

const readsAll = /* @__PURE__ */ memoized(() => permissions!.grantsAll("read"));
const writesAll = /* @__PURE__ */ memoized(() => permissions!.grantsAll("write"));
const grantsEverything = /* @__PURE__ */ memoized(() => permissions!.grantsEverything());

function grantsAll({ read, write }: Access, path?: string): boolean {
  if (!permissions) return true;
  if (path === undefined) return (!read || readsAll()) && (!write || writesAll());
  return (!read || permissions.grantsAll("read", path)) &&
    (!write || permissions.grantsAll("write", path));
}

/**
 * Whether the read and write permissions alone decide everything beneath a directory, given by its real
 * path. That is not so for /, /dev, /proc and /sys, nor on Windows for a UNC or device path.
 */
export function isOrdinaryDirectory(real: string): boolean {
  return os === "windows" ? !real.startsWith("\\\\") : isOrdinaryPath(real + "/x");
}

/** Whether all that lies beneath a directory is sure to be allowed. */
export function allowedThroughout(ordinary: boolean, access: Access): boolean {
  return ordinary || !permissions ? grantsAll(access) : grantsEverything();
}

/** Whether reading is allowed with no prompt. The runtime asks for it even to `stat` a file that is open. */
export function mayRead(absolute: string): boolean {
  return permissions?.grants("read", absolute) ?? true;
}

function normalized(path: string): string {
  const { isAbsolute, normalize, resolve } = nodePath();
  return isAbsolute(path) ? resolve(path) : normalize(path);
}

/** What the runtime made of a path that it did not refuse. */
export interface Verdict {
  /** The path that was judged, which is the one to open. */
  readonly path: string;
  /** Whether the open must follow the runtime's rules for links, as a permission list is in force. */
  readonly asked: boolean;
  /** The code that the runtime's own open failed with. */
  readonly code?: string;
}

/** Throws the runtime's own error unless its own open would allow this access, prompting as it would. */
export function judge({ path, absolute }: Target, access: Access): Verdict {
  if (!permissions || absolute === "" || grantsEverything()) {
    return { path: absolute, asked: false };
  }
  if (!permissions.resolvesPaths && grantsAll(access, absolute)) {
    return { path: absolute, asked: false };
  }
  const fs = nodeFs();
  const { O_RDWR, O_WRONLY, O_DIRECTORY } = fs.constants;
  // An open that the runtime judges in full, and that then changes nothing: it neither creates nor
  // truncates, and O_DIRECTORY stops it short of a FIFO or a device.
  const flags = (access.write ? (access.read ? O_RDWR : O_WRONLY) : 0) |
    (os === "windows" ? 0 : O_DIRECTORY);
  let code: string | undefined;
  try {
    fs.closeSync(fs.openSync(absolute, flags));
  } catch (error) {
    if (errnoIn(error) === 0) throw error;
    code = (error as { code?: string }).code;
    // Deno's --ignore-read makes a refusal look like a missing file, so that ENOENT must be passed on. Node
    // has no such flag: if it let a path outside its lists reach the OS, it is only auditing.
    if (code === "ENOENT" && access.read && permissions.resolvesPaths && !mayRead(absolute)) {
      throw new IoError(code, { syscall: "open", path });
    }
  }
  if (!permissions.resolvesPaths) return { path: absolute, asked: false };
  return { path: absolute.startsWith("\\\\") ? absolute : normalized(absolute), asked: true, code };
}

/** As `judge`, and returns only the path to open. */
export function authorize(target: Target, access: Access): string {
  return judge(target, access).path;
}

/**
 * Throws unless the runtime allows this access to a path beneath a directory. If `isOrdinaryDirectory`
 * holds for that (`ordinary`), the runtime's lists are asked first, and they do not follow a link at the
 * path.
 */
export function authorizeBeneath(ordinary: boolean, target: Target, access: Access): void {
  const listed = !permissions || ordinary && (!access.read || mayRead(target.absolute)) &&
      (!access.write || permissions.grants("write", target.absolute));
  if (!listed) judge(target, access);
}

/** As `authorize`, for a call on a name. Unless it is to `follow` one, a link there is judged by its own path. */
export function authorizeName(target: Target, access: Access, follow: boolean): string {
  const { absolute } = target;
  // Deno asks for more than --allow-read only to open or change what a link under /proc or /dev leads to.
  const linksMatter = follow && access.write;
  if (!permissions || allowedThroughout(!linksMatter && isOrdinaryDirectory(absolute), access)) {
    return absolute;
  }
  const plain = permissions.resolvesPaths && !absolute.startsWith("\\\\")
    ? normalized(absolute)
    : absolute;
  if (follow) judge(target, access);
  else authorizeBeneath(isOrdinaryDirectory(plain), { ...target, absolute: plain }, access);
  return absolute.endsWith("/") && !plain.endsWith("/") ? `${plain}/` : plain;
}

/** As `authorize`, for serving a Unix-domain socket or connecting to one. */
export function authorizeSocket(target: Target): string {
  const path = authorize(target, READING_AND_WRITING);
  permissions?.requireSocket(path);
  return path;
}

/** Throws unless a directory that may be written may also be emptied. Only Deno can deny a path inside it. */
export function authorizeTree(absolute: string): void {
  if (!permissions?.treeRefusal) {
    // Node's own `rm` needs the right to read what it lists.
    authorizeBeneath(true, { path: absolute, absolute }, { read: true, write: false });
  } else if (!permissions.grantsAll("write", absolute)) throw permissions.treeRefusal(absolute);
}

/** Throws unless the runtime would make a symlink, for which a list of paths is not enough. */
export function authorizeSymlink(): void {
  if (grantsAll(READING_AND_WRITING)) return;
  try {
    // The runtime judges it first, and the OS then refuses the empty names.
    nodeFs().symlinkSync("", "", "file");
  } catch (error) {
    if (errnoIn(error) === 0) throw error;
  }
}
