/** Resolves a path one name at a time, by the rules of Linux's `RESOLVE_BENEATH`. */
import { hasCode, IoError } from "../base/errors.ts";
import type { Ending, Place } from "../files/resolver.ts";
import { type CallContext, type Directory, type Entry, leadsOut } from "../os/directory.ts";
import { checkRelative, namesIn } from "../os/paths.ts";
import type { Routine } from "../os/calls/routine.ts";
import { MOST_SYMLINKS } from "../os/symlinks.ts";
import { mayBeShortName, type Rules } from "./rules.ts";

/** The names that a path comes to if it has no links, or null if it then leads out. */
export function asWritten(path: string): string[] | null {
  const names: string[] = [];
  for (const name of namesIn(path)) {
    if (name === ".") continue;
    if (name !== "..") names.push(name);
    else if (names.pop() === undefined) return null;
  }
  return names;
}

/** A path as the directories to go through and a last name, which is `.` if it has none. */
function split(path: string): { parents: string[]; name: string; slash: boolean } {
  const parents = namesIn(path);
  const last = parents.at(-1);
  if (last === "." || last === "..") return { parents, name: ".", slash: false };
  return { name: parents.pop()!, parents, slash: !path.endsWith(last!) };
}

/** How many of the directories on the way a lookup keeps open. */
const MOST_HELD = 8;

/**
 * A position beneath a root. `..` is never passed to the OS, because after a rename it could lead outside
 * the root. The lookup goes back to a directory that it still holds, or else down again from the root.
 */
export class Lookup implements Place {
  /** The last name of the path, in `directory`. */
  name = ".";
  /** Whether a separator follows that name. */
  slash = false;
  /** What was found under that name, or null if nothing was. It is undefined unless links were followed. */
  entry: Exclude<Entry, { kind: "link" }> | null | undefined;
  readonly #root: Directory;
  readonly #rules: Rules;
  readonly #context: CallContext;
  readonly #steps: { name: string; directory: Directory | null }[] = [];
  #hops = 0;

  constructor(root: Directory, rules: Rules, context: CallContext) {
    this.#rules = rules;
    this.#root = root;
    this.#context = context;
  }

  get directory(): Directory {
    return this.#steps.at(-1)?.directory ?? this.#root;
  }

  get named(): boolean {
    return this.name !== ".";
  }

  /**
   * The real names from the root to `name`, or null after `leapTo`, in which the kernel followed the
   * links.
   */
  get trail(): string[] | null {
    if (this.#steps[0]?.name === "") return null;
    return [...this.#steps.map((step) => step.name), ...this.name === "." ? [] : [this.name]];
  }

  /** Goes to the directory that holds the last name of `path`. */
  *goTo(path: string, ending: Ending): Routine<void> {
    for (let rest: string | null = path; rest !== null;) {
      const { parents, name, slash } = split(rest);
      for (const parent of parents) yield* this.descend(parent);
      rest = yield* this.#arrive(name, slash, ending);
    }
  }

  /**
   * As `goTo`, but the kernel resolves all of the parents in one `openat2`. It gives false if the path
   * must be resolved name by name after all.
   */
  *leapTo(path: string, ending: Ending): Routine<boolean> {
    const { parents, name, slash } = split(path);
    if (parents.length === 0 || slash || !this.#root.enterBeneath) return false;
    const directory = yield* this.#root.enterBeneath(parents.join("/"), this.#context);
    if (!directory) return false;
    this.#steps.push({ name: "", directory });
    if ((yield* this.#arrive(name, slash, ending)) === null) return true;
    this.close();
    return false;
  }

  /** Goes into a directory, by way of any links. */
  *descend(name: string): Routine<void> {
    if (name === ".") return;
    if (name === "..") return yield* this.#ascend();
    if (this.#rules.any) yield* this.#checkName(name);
    try {
      yield* this.#enter(name);
    } catch (error) {
      if (!hasCode(error, "ENOTDIR") && !hasCode(error, "ELOOP")) throw error;
      const entry = yield* this.directory.inspect(name, this.#context);
      if (entry?.kind === "file" || entry?.kind === "other") throw error;
      // If it is no link either, it was replaced between `enter` and `inspect`, and is tried again.
      const target = this.#follow(entry?.kind === "link" ? entry.target : name);
      for (const next of namesIn(target)) yield* this.descend(next);
    }
  }

  *#enter(name: string): Routine<void> {
    this.#steps.push({ name, directory: yield* this.directory.enter(name, this.#context) });
    const oldest = this.#steps.at(-1 - MOST_HELD);
    oldest?.directory?.close();
    if (oldest) oldest.directory = null;
  }

  *#ascend(): Routine<void> {
    if (this.#steps.length === 0) throw leadsOut(this.#context);
    // The OS would look `..` up in the directory, which takes permission to search that.
    (yield* this.directory.enter(".", this.#context)).close();
    this.#steps.pop()!.directory!.close();
    if (this.#steps.at(-1)?.directory !== null) return;
    for (const { name } of this.#steps.splice(0)) yield* this.#enter(name);
  }

  /** Lets go of what it holds, and is back at the root. */
  close(): void {
    for (const { directory } of this.#steps.splice(0)) directory?.close();
    this.#hops = 0;
  }

  /** Takes the last name of a path. If that is a link to be followed, it gives the path to go on with, and else null. */
  *#arrive(name: string, slash: boolean, ending: Ending): Routine<string | null> {
    if (this.#rules.any) yield* this.#checkName(name);
    if (slash && ending.create) throw new IoError("EISDIR", this.#context);
    if (slash && ending.follow) return `${name}/.`;
    const entry = ending.follow ? yield* this.directory.inspect(name, this.#context) : undefined;
    if (entry?.kind === "link") return this.#follow(entry.target);
    [this.name, this.slash, this.entry] = [name, slash, entry];
    return null;
  }

  /**
   * Refuses a denied name. An 8.3 alias such as `ENV~1` opens a file but appears in no listing, so its
   * long name is unknown. It is refused if any rule covers any name in the same directory.
   */
  *#checkName(name: string): Routine<void> {
    const [rules, context] = [this.#rules, this.#context];
    let refusal = rules.refusal(name, false, context);
    if (
      refusal === null && mayBeShortName(name) && (yield* this.directory.inspect(name, context))
    ) {
      const listing = yield* this.directory.list(context);
      try {
        for (let entries; (entries = yield* listing.read());) {
          if (entries.some((entry) => entry.name === name)) return;
          for (const entry of entries) refusal ??= rules.refusal(entry.name, true, context);
        }
      } finally {
        listing.close();
      }
    }
    if (refusal) throw refusal;
  }

  #follow(target: string): string {
    if (++this.#hops > MOST_SYMLINKS) throw new IoError("ELOOP", this.#context);
    checkRelative(target, this.#context);
    return target;
  }
}
