/** A path inside a Sandbox, in the form that `readFile`, `writeFile` and `copyFile` open and replace files by. */
import type { OpenFlags } from "../base/arguments.ts";
import type { Core } from "../engine/core.ts";
import type { FinalName, Location } from "../files/location.ts";
import type { Descriptor, WholeFile } from "../os/descriptor.ts";
import type { CallContext } from "../os/directory.ts";
import type { Routine } from "../os/calls/routine.ts";
import { READING_AND_WRITING } from "../runtime/permissions.ts";
import type { Wait } from "../runtime/wait.ts";
import type { Root } from "./root.ts";

export class SandboxLocation implements Location {
  readonly path: string;
  readonly key: string;
  readonly core: Core;
  /** Told of each file that has been opened, and whether that was to write it. */
  onOpened: ((descriptor: Descriptor, write: boolean) => void) | null = null;
  readonly #root: Root;
  readonly #context: CallContext;

  constructor(root: Root, context: CallContext) {
    this.path = context.path;
    this.key = root.keyOf(context.path);
    this.core = root.core;
    this.#root = root;
    this.#context = context;
  }

  *open(flags: OpenFlags, wait: Wait, whole?: WholeFile): Routine<Descriptor | null> {
    const descriptor = yield* this.#root.open(flags, this.#context, wait, whole);
    if (descriptor) this.onOpened?.(descriptor, flags.write);
    return descriptor;
  }

  *findName(wait: Wait, follow: boolean): Routine<FinalName> {
    const [root, context] = [this.#root, this.#context];
    // An atomic write ends in a rename, for which the runtime asks for read and write permission.
    const access = READING_AND_WRITING;
    const lookup = yield* root.locateWithin(wait, { follow, create: true }, access, context);
    const { directory, name, entry, trail } = lookup;
    return {
      directory,
      name,
      context,
      existing: entry?.info ?? null,
      authorize: (temporary) =>
        root.authorize(trail && [...trail.slice(0, -1), temporary], access, context),
      close: () => lookup.close(),
    };
  }
}
