import { RuntimePaths, runtimeRealPath } from "../portable/paths.ts";
import type { System } from "../system.ts";
import { openPath } from "./create_file.ts";
import { describe } from "./describe_handle.ts";
import { windowsDevices } from "./devices.ts";
import { openWindowsDirectory } from "./directory.ts";
import { kernel32 } from "../abi/kernel32.ts";
import { makeNamedPipe, peerOf, servePipe } from "./pipes.ts";
import { WIN } from "../abi/windows_abi.ts";

/** Windows, through FFI. */
export const windowsSystem: System = {
  open: openPath,
  openDirectory: openWindowsDirectory,
  paths: (follow) => new RuntimePaths(windowsSystem, follow),
  realPath: runtimeRealPath,
  serve: servePipe,
  peerOf,
  devices: windowsDevices,
  pipe: makeNamedPipe,
  adopt(native, owned) {
    const fits = typeof native === "number"
      ? Number.isSafeInteger(native)
      : native >= -(2n ** 63n) && native < 2n ** 64n;
    if (!fits) throw new RangeError(`a HANDLE must be an integer of 64 bits, not ${native}`);
    return describe(native, { how: "adopted", owned });
  },
  stdio(index) {
    const handle = BigInt(kernel32.GetStdHandle(WIN.STD_INPUT_HANDLE - index));
    return describe(handle, { how: "stdio", owned: false });
  },
};
