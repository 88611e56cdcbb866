/** Which Sandbox a path of `confine` is in, and the directories above those that are mounted. */
import { isAbsolute, normalize, sep } from "node:path";
import { type FileInfo, IoError, Sandbox } from "../../mod.ts";
import { CallOrder, type Paths } from "./call_order.ts";
import { childOf, escaped, unescaped } from "./confined_paths.ts";
import { invalidType, invalidValue } from "./node_arguments.ts";
import {
  type ArgumentsOf,
  atOnce,
  type ResultOf,
  type Routine,
  type Step,
  twin,
  type Twinned,
} from "./steps.ts";

const SEPARATORS = sep === "/" ? /\/+/ : /[\\/]+/;
const fold = (name: string): string => sep === "/" ? name : name.toLowerCase();

const isSeparator = (character: string): boolean => character === "/" || character === sep;

/** The index of the first character from `at` that is no separator. */
function pastSeparators(path: string, at: number): number {
  while (at < path.length && isSeparator(path[at])) at++;
  return at;
}

/** The index of the first separator from `at`, or the length. */
function endOfName(path: string, at: number): number {
  while (at < path.length && !isSeparator(path[at])) at++;
  return at;
}

/** A Sandbox, or a directory on the way to some. */
export interface Mount {
  readonly name: string;
  /** Its path, as `realpath` gives it. */
  readonly path: string;
  readonly parent: Mount | null;
  readonly children: Map<string, Mount>;
  readonly ino: number;
  sandbox: Sandbox | null;
}

/**
 * Where a path leads: a mount, and the rest of the path. If the mount has no Sandbox, a rest of "." is that
 * directory itself, and any other does not exist.
 */
export interface Place {
  readonly mount: Mount;
  readonly path: string;
}

type Rest<Args> = Args extends [unknown?, ...infer Others] ? Others : never;

function infoOf({ ino }: Mount): FileInfo {
  return {
    ...{ isFile: false, isDirectory: true, isSymlink: false, isFifo: false, isSocket: false },
    ...{ isBlockDevice: false, isCharDevice: false, mode: 0o40555, size: 0, nlink: 1 },
    ...{ dev: 0, ino, uid: null, gid: null, rdev: null, blksize: null, blocks: null },
    ...{ atime: null, mtime: null, ctime: null, birthtime: null },
  };
}

/** The error for a call on a place outside every Sandbox, which can only be looked at. */
export function refusalAbove(syscall: string, { path }: Place, changes: boolean): IoError {
  if (changes) {
    return new IoError("ENOTCAPABLE", { syscall, reason: "only what is mounted can be changed" });
  }
  if (path.slice(0, endOfName(path, 0)) === "..") {
    return new IoError("ENOTCAPABLE", { syscall, reason: "the path leads out" });
  }
  const code = path !== "." ? "ENOENT" : syscall === "readLink" ? "EINVAL" : "EISDIR";
  return new IoError(code, { syscall });
}

/** Stands in for the Sandbox method `name` at a place that is outside every Sandbox. */
function answerAbove(name: string, place: Place, options: unknown): unknown {
  const { write, recursive } = (options ?? {}) as { write?: boolean; recursive?: boolean };
  if (place.path === ".") {
    if (name === "stat" || name === "lstat") return infoOf(place.mount);
    if (name === "mkdir" && recursive) return;
    if (name === "mkdir") throw new IoError("EEXIST", { syscall: name });
  }
  const looks = ["stat", "lstat", "readLink", "readFile"].includes(name);
  throw refusalAbove(name, place, !looks && (name !== "open" || write === true));
}

const ofSandbox = new WeakMap<Sandbox, Mounts>();

/** The file system that one `confine` shows. In its paths, a lone surrogate stands for a byte that is not UTF-8. */
export class Mounts implements Paths {
  /** The order of whole-file calls. */
  readonly order: CallOrder = new CallOrder(this);
  #count = 0;
  readonly #top = this.#add(null, "");

  private constructor(roots: [path: string, sandbox: unknown][]) {
    for (const [path, sandbox] of roots) {
      if (!(sandbox instanceof Sandbox)) {
        throw invalidType(`roots.${path}`, "an instance of Sandbox", sandbox);
      }
      if (!isAbsolute(path)) throw invalidValue("roots", path, "must have absolute paths as keys");
      let mount = this.#top;
      for (const name of normalize(path).split(SEPARATORS)) {
        if (name === "" || mount.sandbox) continue;
        mount = mount.children.get(fold(name)) ?? this.#add(mount, name);
      }
      if (mount.sandbox || mount.children.size > 0) {
        throw invalidValue("roots", path, "cannot have one mount beneath another");
      }
      mount.sandbox = sandbox;
    }
  }

  /** Every `confine` of one Sandbox gets the same object, so their whole-file calls are ordered together. */
  static of(roots: unknown): Mounts {
    if (roots instanceof Sandbox) {
      if (!ofSandbox.has(roots)) ofSandbox.set(roots, new Mounts([["/", roots]]));
      return ofSandbox.get(roots)!;
    }
    const entries = typeof roots === "object" && roots !== null ? Object.entries(roots) : [];
    if (entries.length > 0) return new Mounts(entries);
    throw invalidType("roots", "an instance of Sandbox, or a record of them", roots);
  }

  /** A relative path starts at `/`. All that follows the name of a mount is for its Sandbox to judge. */
  locate(given: string): Place {
    let mount = this.#top;
    if (given === "") return { mount, path: given };
    let start = pastSeparators(given, 0);
    while (!mount.sandbox && start < given.length) {
      const end = endOfName(given, start);
      const name = given.slice(start, end);
      const next = name === "."
        ? mount
        : name === ".."
        ? mount.parent
        : mount.children.get(fold(name));
      if (!next) break;
      mount = next;
      start = pastSeparators(given, end);
    }
    return { mount, path: given.slice(start) || "." };
  }

  /** A step that calls the method `name`, or its `Sync` twin, on the Sandbox that the path is in. */
  call<Name extends Twinned<Sandbox>>(
    name: Name,
    path: string,
    ...args: Rest<ArgumentsOf<Sandbox[Name]>>
  ): Step<ResultOf<Sandbox[Name]>> {
    const place = this.locate(path);
    const { sandbox } = place.mount;
    if (!sandbox) return atOnce(() => answerAbove(name, place, args[0]) as never);
    return twin(sandbox, name, ...[unescaped(place.path), ...args] as never);
  }

  /** The Sandbox that both paths are in, and each path within it. */
  both(
    syscall: string,
    from: string,
    to: string,
  ): [Sandbox, string | Uint8Array, string | Uint8Array] {
    const [source, target] = [this.locate(from), this.locate(to)];
    for (const place of [source, target]) {
      if (!place.mount.sandbox) throw refusalAbove(syscall, place, true);
    }
    if (source.mount !== target.mount) throw new IoError("EXDEV", { syscall });
    return [source.mount.sandbox!, unescaped(source.path), unescaped(target.path)];
  }

  /** The real path as `confine` shows it, which starts at the mount and not where the Sandbox is on the host. */
  *realPath(path: string): Routine<string> {
    const { mount } = this.locate(path);
    if (!mount.sandbox) yield* this.call("stat", path);
    const real = mount.sandbox ? escaped(yield* this.call("realPath", path, { bytes: true })) : ".";
    const whole = real === "." ? mount.path : childOf(mount.path, real);
    // A path with a drive is the host's own, and is compared with those of `node:path`.
    return whole.startsWith("/") ? whole : normalize(whole);
  }

  resolve(path: string): string {
    return normalize(path.slice(pastSeparators(path, 0)));
  }

  isStream(path: string | Uint8Array): Promise<boolean> {
    return this.call("stat", path.toString()).later().then(
      (info) => !info.isFile && !info.isDirectory,
      () => false,
    );
  }

  #add(parent: Mount | null, name: string): Mount {
    const isDrive = sep !== "/" && parent?.parent === null && name.endsWith(":");
    const path = isDrive ? `${name}/` : childOf(parent?.path ?? "", name);
    const mount = { name, path, parent, children: new Map(), ino: ++this.#count, sandbox: null };
    parent?.children.set(fold(name), mount);
    return mount;
  }
}
