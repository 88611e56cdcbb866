/** Lists one directory as the caller's loop goes. */
import type { DirEntry, Path } from "../base/types.ts";
import { encodeName, textOf } from "../base/utf8.ts";
import type { Routine } from "../os/calls/routine.ts";
import type { CallContext, Listing } from "../os/directory.ts";
import { isText } from "../os/paths.ts";
import { type Abortable, nameCall } from "./names.ts";
import type { NameCall, Resolver } from "./resolver.ts";

/** A listing is read on until it has this many entries, so a smaller directory holds no descriptor afterwards. */
const READ_AHEAD = 2048;

/** An open listing, which closes itself at its end. */
export class ListingReader {
  #listing: Listing | null;
  /** The owner's set of open readers, which it closes when it ends. This reader is in it until `close`. */
  readonly #open: Set<{ close(): unknown }>;

  constructor(listing: Listing, open: Set<{ close(): unknown }>) {
    this.#listing = listing;
    this.#open = open.add(this);
  }

  get ended(): boolean {
    return this.#listing === null;
  }

  *read(): Routine<DirEntry[]> {
    let entries: DirEntry[] = [];
    while (this.#listing !== null && entries.length < READ_AHEAD) {
      const more = yield* this.#listing.read();
      if (more === null) this.close();
      else entries = entries.length === 0 ? more : entries.concat(more);
    }
    return entries;
  }

  close(): void {
    this.#listing?.close();
    this.#listing = null;
    this.#open.delete(this);
  }
}

/** Closes what the iterator of a loop had open, if it is dropped before its end. */
export const droppedReaders: FinalizationRegistry<{ close(): unknown }> =
  /* @__PURE__ */ new FinalizationRegistry(
    (reader) => reader.close(),
  );

/**
 * The state of one `readDir`. Each read is a call of its own, so that closing a Sandbox does not have to
 * wait for a loop that the program may never continue.
 */
class ReadDir {
  readonly next: NameCall<DirEntry[]>;
  readonly #resolver: Resolver;
  readonly #context: CallContext;
  #reader: ListingReader | null = null;

  constructor(resolver: Resolver, path: Path, options?: Abortable) {
    this.#resolver = resolver;
    this.#context = resolver.context("readDir", path, false);
    this.next = nameCall(this.#context, options, () => this.#read());
  }

  /** It throws if the resolver has been closed, which may have closed the listing before its end. */
  get ended(): boolean {
    if (this.#sawEnd) return true;
    this.#resolver.requireOpen(this.#context);
    return false;
  }

  #sawEnd = false;

  *#read(): Routine<DirEntry[]> {
    const [resolver, context] = [this.#resolver, this.#context];
    if (this.#reader === null) {
      this.#reader = new ListingReader(yield* resolver.list(context), resolver.readers);
    }
    const entries = yield* this.#reader.read();
    this.#sawEnd = this.#reader.ended;
    if (!this.#sawEnd) droppedReaders.register(this, this.#reader);
    return entries.filter(({ name }) => resolver.refusal(name, false, context) === null);
  }

  /** Gives an entry its public form. */
  publish(entry: DirEntry): DirEntry {
    this.#resolver.requireOpen(this.#context);
    this.next.wait.check();
    const { name } = entry;
    return isText(name) ? entry : { ...entry, name: textOf(name), bytes: encodeName(name) };
  }

  close(): void {
    this.#reader?.close();
  }
}

export async function* readDir(
  resolver: () => Resolver,
  path: Path,
  options?: Abortable,
): AsyncGenerator<DirEntry, void> {
  const owner = resolver();
  const steps = new ReadDir(owner, path, options);
  try {
    while (!steps.ended) {
      for (const entry of await owner.start(() => steps.next)) yield steps.publish(entry);
    }
  } finally {
    steps.close();
  }
}

export function* readDirSync(
  resolverOf: () => Resolver,
  path: Path,
  options?: Abortable,
): Generator<DirEntry, void> {
  const resolver = resolverOf();
  const steps = new ReadDir(resolver, path, options);
  try {
    while (!steps.ended) for (const entry of resolver.block(steps.next)) yield steps.publish(entry);
  } finally {
    steps.close();
  }
}
