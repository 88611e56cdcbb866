import type { OpenFlags, Target } from "../../base/arguments.ts";
import { IoError } from "../../base/errors.ts";
import { os } from "../../base/platform.ts";
import { allowedWithoutSymlinks, judge, type Verdict } from "../../runtime/permissions.ts";
import type { Link } from "../calls/chain.ts";
import { allVolumesLocal } from "../darwin/volumes.ts";
import { type Storage, storageOfPath } from "../linux/mounts.ts";
import { call, chain, type Routine } from "../calls/routine.ts";
import { openatCall } from "../calls/fd_calls.ts";
import { ABI, LINUX } from "../abi/posix_abi.ts";
import type { Stat } from "../calls/stat.ts";
import { isLinkRefusal, openNow, type Route } from "./openat.ts";

/** A path outside any Sandbox. Every way to open it passes the runtime's permission check. */
export class PathRoute implements Route {
  readonly path: string;
  readonly local: boolean;
  readonly #target: Target;
  readonly #flags: OpenFlags;
  /**
   * What the path is stored on. If the runtime might refuse the path it is `other`, so that no open is tried
   * on this thread. That open refuses symlinks, so none can lead it to a path that is denied.
   */
  readonly #storage: Storage;
  #verdict: Verdict | undefined;

  constructor(target: Target, flags: OpenFlags) {
    const storage = storageOfPath(target.absolute);
    this.path = target.path;
    this.local = os === "darwin" ? allVolumesLocal() : storage !== "other";
    this.#target = target;
    this.#flags = flags;
    this.#storage = allowedWithoutSymlinks(target.absolute, flags) ? storage : "other";
  }

  now(bits: number): number {
    const { absolute } = this.#target;
    return openNow(
      this.#storage,
      ABI.AT_FDCWD,
      absolute,
      bits,
      this.#flags.mode,
      LINUX.RESOLVE_NO_SYMLINKS,
    );
  }

  /**
   * When the runtime allows only some paths, O_CREAT must not follow a dangling symlink, which could
   * create a file anywhere. So it goes with O_NOFOLLOW, and a symlink is then opened without O_CREAT.
   */
  *trip(bits: number, after: Link[]): Routine<number[]> {
    const { path, asked, code } = this.#verdict ??= judge(this.#target, this.#flags);
    if (code === "ELOOP") throw new IoError(code, { syscall: "open", path: this.path });
    const open = (bits: number): Routine<number[]> =>
      chain([openatCall(ABI.AT_FDCWD, path, bits, this.#flags.mode), ...after]);
    if (!asked || !(bits & ABI.O_CREAT)) return yield* open(bits);
    const results = yield* open(bits | ABI.O_NOFOLLOW);
    return isLinkRefusal(results[0]) ? yield* open(bits & ~ABI.O_CREAT) : results;
  }

  stat(into: Stat): Routine<number> {
    return call(into.callAt(ABI.AT_FDCWD, this.#verdict!.path, 0));
  }
}
