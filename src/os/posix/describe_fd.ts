/** Works out what a descriptor is, with calls that do not wait. */
import { checkOffset } from "../../base/arguments.ts";
import { errnoOf } from "../../base/error_codes.ts";
import { orThrow } from "../../base/errors.ts";
import { os } from "../../base/platform.ts";
import { isLocalVolume } from "../darwin/volumes.ts";
import { OWN_POSITION, type Traits } from "../descriptor.ts";
import { storageOfMount } from "../linux/mounts.ts";
import { CachedTransfers } from "./cached_transfers.ts";
import { PosixDescriptor } from "./descriptor.ts";
import { fcntl } from "../calls/fd_calls.ts";
import { checked, libc } from "../abi/libc.ts";
import { honoursNowait, type StreamMethod, StreamTransfers } from "./nonblocking.ts";
import { ABI, DARWIN } from "../abi/posix_abi.ts";
import { Selector } from "./selector.ts";
import { scratchStat } from "../calls/stat.ts";
import { carriesMessages, SocketTransfers } from "./unix_socket.ts";

/** Where a descriptor came from. */
export interface Origin {
  /**
   * `opened`: the library opened it with `O_NONBLOCK`, and nobody else has it. `pipe`: an end of its own
   * pipe. `adopted`: from `Handle.from`. `stdio`: descriptor 0, 1 or 2. `duplicated`: from opening
   * /dev/fd/N on macOS. The last two share their position with others, so transfers use that position.
   */
  how: "opened" | "pipe" | "adopted" | "stdio" | "duplicated";
  /** The flags that it was opened with, if they are known. */
  flags?: number;
  path?: string;
  owned: boolean;
  /** Asks for direct I/O where no flag of `open` can. */
  direct?: boolean;
  /** It has been read or written since it was opened, so its position is not 0. */
  moved?: boolean;
}

/** Devices such as /dev/null have no readiness to wait for. */
function isPollable(fd: number): boolean {
  const selector = new Selector();
  const result = selector.change(fd, 0, ABI.POLLIN);
  selector.close();
  return result >= 0;
}

function streamMethod(type: number, terminal: boolean, origin: Origin): StreamMethod {
  if (origin.how === "opened" || (origin.how === "pipe" && os !== "linux")) return "plain";
  if (type === ABI.S_IFSOCK) return "socket";
  if (type === ABI.S_IFIFO) return os === "linux" && honoursNowait() ? "nowait" : "reopen";
  return terminal && !scratchStat.isTerminalAlias ? "reopen" : "polled";
}

export function describe(fd: number, origin: Origin): PosixDescriptor {
  const { how, path } = origin;
  const flags = origin.flags ?? orThrow(fcntl(fd, ABI.F_GETFL), "fcntl", path);
  orThrow(scratchStat.loadCached(fd), "stat", path);
  const { type, blocks } = scratchStat;
  const access = flags & ABI.O_ACCMODE;
  const stored = type === ABI.S_IFREG || type === ABI.S_IFDIR || type === ABI.S_IFBLK;
  const storage = type === ABI.S_IFBLK && os === "linux"
    ? "disk"
    : stored
    ? storageOfMount(scratchStat.mountId)
    : "other";
  // macOS cannot say whether a page is cached, so its `storage` stays `other`: no transfer is inline.
  const local = os === "darwin" ? stored && isLocalVolume(scratchStat.device) : storage !== "other";
  const terminal = type === ABI.S_IFCHR && libc.isatty(fd) === 1;
  const channel = terminal || type === ABI.S_IFIFO || type === ABI.S_IFSOCK;
  // On macOS only `select` is reliable for a terminal or a named FIFO. An unnamed pipe has an `st_dev` of
  // 0.
  const needsSelect = os === "darwin" &&
    (terminal || (type === ABI.S_IFIFO && scratchStat.device !== 0));
  const position = channel
    ? -1
    : how === "opened" && local && !origin.moved
    ? 0
    : libc.lseek(fd, 0, ABI.SEEK_CUR);
  // Some files under /proc and /sys have the type S_IFREG, but are streams: `lseek` gives ESPIPE.
  const isFile = stored && (position >= 0 || checked(-1) !== -errnoOf("ESPIPE"));
  const byReadiness = channel || (!isFile && isPollable(fd));
  // On a file, O_NONBLOCK would tell io_uring that it may block the submitting thread.
  if (how === "opened" && !byReadiness) fcntl(fd, ABI.F_SETFL, flags & ~ABI.O_NONBLOCK);
  const direct = isFile && ((flags & ABI.O_DIRECT) !== 0 || origin.direct === true);
  if (direct && os === "darwin") fcntl(fd, DARWIN.F_NOCACHE, 1);

  const traits: Traits = {
    native: fd,
    path,
    readable: access !== ABI.O_WRONLY,
    writable: access !== ABI.O_RDONLY,
    append: isFile && (flags & ABI.O_APPEND) !== 0,
    isFile,
    seekable: isFile || (!byReadiness && position >= 0),
    start: isFile && how !== "stdio" && how !== "duplicated"
      ? checkOffset(position < 0 ? 0 : position)
      : OWN_POSITION,
    direct,
    alignment: direct ? scratchStat.directAlignment : 1,
    // On macOS, O_DSYNC stops short of the disk, as fsync does. FreeBSD ignores it before version 13.
    syncsWrites: os !== "linux" && isFile && (flags & ABI.O_DSYNC) !== 0,
    local,
    inMemory: storage === "memory",
    generated: os === "linux" && isFile && !local && blocks === 0,
    socket: type === ABI.S_IFSOCK,
    owned: origin.owned,
    byReadiness,
    needsSelect,
    cancellable: true,
    opened: how !== "adopted" && how !== "stdio",
  };
  const nonblocking = type === ABI.S_IFSOCK && carriesMessages(fd)
    ? new SocketTransfers(fd, true)
    : byReadiness
    ? new StreamTransfers(
      fd,
      streamMethod(type, terminal, origin),
      access,
      terminal ? "terminal" : channel ? "bytes" : "device",
    )
    : new CachedTransfers(fd, type, direct ? "other" : storage, flags);
  return new PosixDescriptor(traits, type, nonblocking);
}
