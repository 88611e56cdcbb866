/** Copies one file: what is opened when, and what becomes of a destination that is there. */
import { checkCallback, checkFlag, checkOpenMode, type OpenFlags } from "../base/arguments.ts";
import { hasCode, IoError } from "../base/errors.ts";
import { refuseForeignOptions } from "../base/foreign_options.ts";
import { inThisContext } from "../base/globals.ts";
import type { FileInfo, WaitOptions } from "../base/types.ts";
import type { Descriptor, WholeCopy } from "../os/descriptor.ts";
import { recover, type Routine } from "../os/calls/routine.ts";
import { Wait } from "../runtime/wait.ts";
import { modeFor, replace, setModeIfAllowed } from "./atomic.ts";
import { ByteCopy, type Progress, WATCHED_STEP } from "./copy_bytes.ts";
import { lacksDescriptors, type Permit } from "./descriptor_limit.ts";
import { FOR_READING, type Location } from "./location.ts";
import { OpenFile } from "./open_file.ts";
import type { WholeCall } from "./whole_call.ts";

/** How a file is copied. */
export interface CopyMode extends WaitOptions {
  /** After a crash, a failure or an abort, the destination holds all of the old content or all of the new. */
  atomic?: boolean;
  /** Called as the copy goes on, and last with the two numbers equal. If it throws, the copy fails. */
  onProgress?(copied: number, total: number): void;
}

/**
 * Throws if they are one file, and says whether they are known to be two. WebDAV and sshfs report every
 * inode as 0. There a copy onto itself can be detected only by comparing the two paths.
 */
function* refuseSameFile(source: Descriptor, target: Descriptor, path: string): Routine<boolean> {
  const [first, second] = [yield* source.identity(), yield* target.identity()];
  const known = first !== null && second !== null;
  if (known ? first !== second : source.traits.path !== path) return known;
  const reason = "the source and the destination are the same file";
  throw new IoError("EINVAL", { syscall: "copyFile", path, reason });
}

/** Whether it is a regular file with no set-id bits and no holes, whose copy is just its bytes and its mode. */
export function isPlain({ isFile, mode, size, blocks }: FileInfo): boolean {
  return isFile && (mode & 0o7000) === 0 && size <= (blocks ?? 0) * 512;
}

/** A call of `copyFile`. Its constructor checks the options. */
export class Copy implements WholeCall<void> {
  readonly reads: Location;
  readonly writes: Location;
  readonly wait: Wait;
  readonly atomic: boolean;
  readonly onProgress: Progress | undefined;

  constructor(from: Location, to: Location, options: CopyMode) {
    this.reads = from;
    this.writes = to;
    this.wait = new Wait(options, "copyFile", from.path);
    refuseForeignOptions("copyFile", options);
    const { onProgress } = options;
    checkCallback("onProgress", onProgress);
    this.onProgress = onProgress && inThisContext(onProgress.bind(options));
    this.atomic = checkFlag("atomic", options.atomic);
  }

  *attempt(permit: Permit): Routine<void> {
    const { reads, wait } = this;
    wait.check();
    const source = new OpenFile((yield* reads.open(FOR_READING, wait))!, reads.core, wait);
    yield* source.closeAfter(this.#copyFrom(source, permit));
  }

  *#copyFrom(source: OpenFile, permit: Permit): Routine<void> {
    const { writes: to, wait } = this;
    const info = yield* source.descriptor.stat();
    if (info.isDirectory) {
      throw new IoError("EISDIR", { syscall: "copyFile", path: this.reads.path });
    }
    const copy = (target: OpenFile, regular: boolean): Routine<number> => {
      permit.committed = true;
      return new ByteCopy(source, info, target, regular, wait, this.onProgress).run();
    };
    // There is no O_TRUNC: the destination may be the source under another name, so `#inPlace` checks first.
    const flags = checkOpenMode({
      write: true,
      create: true,
      mode: info.isFile ? info.mode & 0o777 : undefined,
    });
    if (this.atomic) {
      return yield* replace(to, wait, {
        flags,
        modeFrom: info.isFile ? info : undefined,
        approve: () => this.#refuseSameLocation(source.descriptor),
        fill: (temporary) => copy(temporary, true),
      });
    }
    wait.check();
    const descriptor = yield* this.#openTarget(source.descriptor, info, flags);
    if (descriptor === null) return;
    const target = new OpenFile(descriptor, to.core, wait);
    yield* target.closeAfter(
      this.#inPlace(source.descriptor, info, descriptor, (regular) => copy(target, regular)),
    );
  }

  /**
   * Opens the destination. A small plain file is first tried with O_EXCL, so that one job on a thread can
   * create, fill and close the copy. If that has done the whole copy, this gives null.
   */
  *#openTarget(source: Descriptor, info: FileInfo, flags: OpenFlags): Routine<Descriptor | null> {
    const { size } = info;
    const mode = info.mode & 0o7777;
    if (isPlain(info) && size <= WATCHED_STEP && source.copyTo && !this.onProgress) {
      const whole: WholeCopy = { kind: "copy", source, size, mode };
      try {
        return yield* this.writes.open({ ...flags, createNew: true }, this.wait, whole);
      } catch (error) {
        if (!hasCode(error, "EEXIST")) throw error;
      }
    }
    return yield* this.writes.open(flags, this.wait);
  }

  *#refuseSameLocation(source: Descriptor): Routine<void> {
    const { writes: to, wait } = this;
    const present = yield* recover(to.open(FOR_READING, wait), (error) => {
      if (lacksDescriptors(error)) throw error;
      return null; // What cannot be opened is not the source, which could.
    });
    if (present) {
      yield* new OpenFile(present, to.core, wait).closeAfter(
        refuseSameFile(source, present, to.path),
      );
    }
  }

  *#inPlace(
    source: Descriptor,
    info: FileInfo,
    target: Descriptor,
    copy: (regular: boolean) => Routine<number>,
  ): Routine<void> {
    const { isFile, path } = target.traits;
    const blind = target.inspectable === false;
    const distinct = isFile && !blind && (yield* refuseSameFile(source, target, path!));
    const regular = isFile && (blind || (yield* target.stat()).isFile);
    // Without inode numbers, a destination of the same size may be the source itself. It is then overwritten
    // without being truncated first, which loses nothing if they are one file.
    const present = regular ? yield* target.size() : 0;
    const empty = regular && (distinct || present !== info.size);
    this.wait.check();
    // An empty file is not truncated: after `ftruncate` to 0, ext4 makes `close` start writing the file out.
    if (empty && present > 0) yield* target.truncate(0);
    // The mode changes after the old bytes have gone, and before new ones arrive.
    if (regular && info.isFile) yield* setModeIfAllowed(target, info.mode & 0o777);
    const size = yield* copy(empty);
    if (regular && !empty) yield* target.truncate(size);
    // The kernel clears setuid and setgid at each write, so they are set last.
    if (regular && info.isFile && info.mode & 0o7000 && !blind) {
      yield* target.setMode(modeFor(yield* target.stat(), info));
    }
  }
}
