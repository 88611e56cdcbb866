import { kernel32 } from "../../ffi/kernel32.ts";
import type { System } from "../descriptor.ts";
import { WIN } from "./abi.ts";
import { describe } from "./describe.ts";
import { openPath, openPathSync } from "./open.ts";
import { makePipe } from "./pipes.ts";

/** Windows, through FFI. */
export const windowsSystem: System = {
  open: openPath,
  openSync: openPathSync,
  pipe: makePipe,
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
