/** The calls of a Sandbox that only look. */
import { IoError } from "../base/errors.ts";
import type { DirEntry, FileInfo } from "../base/types.ts";
import type { CallContext, Listed, Listing } from "../os/directory.ts";
import { immediately, type Routine } from "../os/calls/routine.ts";
import { READING, type Root } from "./root.ts";
import { endsInSeparator, THE_NAME_ITSELF, type Walk, WHERE_IT_LEADS } from "./walk.ts";

function infoFound({ entry }: Walk, context: CallContext): FileInfo {
  if (entry === null) throw new IoError("ENOENT", context);
  return entry.info;
}

export function* stat(root: Root, follow: boolean, context: CallContext): Routine<FileInfo> {
  const { path } = context;
  const cached = root.cachedInfo(path, follow, READING);
  if (cached === "ENOENT") throw root.explain(new IoError(cached, context), READING, context);
  if (cached) return cached;
  if (follow || endsInSeparator(path)) {
    return yield* root.at(
      WHERE_IT_LEADS,
      READING,
      context,
      (walk) => immediately(() => infoFound(walk, context)),
    );
  }
  return yield* root.at(
    THE_NAME_ITSELF,
    READING,
    context,
    (walk) => walk.directory.lstat(walk.name, context),
  );
}

export function readLink(root: Root, context: CallContext): Routine<string> {
  const ending = endsInSeparator(context.path) ? WHERE_IT_LEADS : THE_NAME_ITSELF;
  return root.at(ending, READING, context, (walk) => walk.directory.readLink(walk.name, context));
}

export function realPath(root: Root, context: CallContext): Routine<string> {
  return root.at(WHERE_IT_LEADS, READING, context, (walk) =>
    immediately(() => {
      infoFound(walk, context);
      return walk.trail.join("/") || ".";
    }), true);
}

const READ_AHEAD = 2048;

const abandoned = /* @__PURE__ */ new FinalizationRegistry<[Root, Listing]>(
  ([root, listing]) => root.closeListing(listing),
);

/** A `readDir` under way. The root is held only while the OS is asked, since the caller's loop may never go on. */
export class DirectoryReader {
  readonly #root: Root;
  readonly #context: CallContext;
  #listing: Listing | null = null;
  ended = false;

  constructor(root: Root, context: CallContext) {
    this.#root = root;
    this.#context = context;
  }

  /** It reads on until it has a few thousand entries, so a smaller directory holds no descriptor afterwards. */
  *read(): Routine<Listed[]> {
    const [root, context] = [this.#root, this.#context];
    if (this.#listing === null) {
      const ending = { ...THE_NAME_ITSELF, enter: true };
      this.#listing = yield* root.at(
        ending,
        READING,
        context,
        (walk) => walk.directory.list(context),
      );
      root.listings.add(this.#listing);
      abandoned.register(this, [root, this.#listing], this);
    }
    let entries: Listed[] = [];
    while (!this.ended && entries.length < READ_AHEAD) {
      const more = yield* this.#listing.read();
      if (more === null) this.close();
      else entries = entries.concat(more);
    }
    return entries;
  }

  *entriesOf(listed: Listed[]): Generator<DirEntry, void> {
    for (const { name, isFile, isDirectory, isSymlink } of listed) {
      this.#root.requireOpen(this.#context);
      yield { name, isFile, isDirectory, isSymlink };
    }
  }

  close(): void {
    this.ended = true;
    abandoned.unregister(this);
    if (this.#listing) this.#root.closeListing(this.#listing);
  }
}
