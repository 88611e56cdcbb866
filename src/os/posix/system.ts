import { checkInteger } from "../../arguments.ts";
import { os } from "../../ffi/runtime.ts";
import type { Descriptor, System } from "../descriptor.ts";
import { ABI } from "./abi.ts";
import { makePipe } from "./calls.ts";
import { describe } from "./describe.ts";
import { openPath, openPathSync, surviveFileSizeLimit } from "./open.ts";

function adopt(fd: number, how: "adopted" | "stdio", owned: boolean): Descriptor {
  const descriptor = describe(fd, { how, owned });
  if (descriptor.traits.isFile && descriptor.traits.writable) surviveFileSizeLimit();
  return descriptor;
}

/** Linux, macOS and FreeBSD, through FFI. */
export const posixSystem: System = {
  open: openPath,
  openSync: openPathSync,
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
