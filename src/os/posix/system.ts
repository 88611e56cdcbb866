import { checkInteger } from "../../base/arguments.ts";
import { os } from "../../base/platform.ts";
import type { Descriptor } from "../descriptor.ts";
import { wantHugePages } from "../linux/huge_pages.ts";
import type { System } from "../system.ts";
import { describe } from "./describe_fd.ts";
import { posixDevices } from "./devices.ts";
import { surviveFileSizeLimit } from "./file_size_limit.ts";
import { PathRoute } from "./path_route.ts";
import { peerOf } from "./peer.ts";
import { openPosixDirectory, posixPaths } from "./directory.ts";
import { makePipe } from "../calls/fd_calls.ts";
import { openWith } from "./openat.ts";
import { posixRealPath } from "./real_path.ts";
import { libc } from "../abi/libc.ts";
import { ABI } from "../abi/posix_abi.ts";
import { serveSocket } from "./socket_server.ts";
import { socketConnector } from "./unix_socket.ts";

function adopt(fd: number, how: "adopted" | "stdio", owned: boolean): Descriptor {
  const descriptor = describe(fd, { how, owned });
  if (descriptor.traits.isFile && descriptor.traits.writable) surviveFileSizeLimit();
  return descriptor;
}

/** Linux, macOS and FreeBSD, through FFI. */
export const posixSystem: System = {
  open: (target, flags, wait, whole) => openWith(new PathRoute(target, flags), flags, wait, whole),
  openDirectory: openPosixDirectory,
  paths: posixPaths,
  realPath: posixRealPath,
  descriptorLimit: () => libc.getdtablesize(),
  adviseFilling: wantHugePages,
  serve: serveSocket,
  peerOf,
  devices: posixDevices,
  connector: socketConnector,
  pipe() {
    // On Linux the ends stay blocking, which is what a child process that is given one expects.
    const [reader, writer] = makePipe(os !== "linux");
    return {
      reader: describe(reader, { how: "pipe", flags: ABI.O_RDONLY, owned: true }),
      writer: describe(writer, { how: "pipe", flags: ABI.O_WRONLY, owned: true }),
    };
  },
  adopt: (native, owned) =>
    adopt(checkInteger("descriptor", Number(native), 0, 2 ** 31 - 1), "adopted", owned),
  stdio: (index) => adopt(index, "stdio", false),
};
