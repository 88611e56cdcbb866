/** The one place that chooses a `Directory`. */
import { os } from "../ffi/runtime.ts";
import type { DirectoryOpener } from "./directory.ts";
import { openPosixDirectory } from "./posix/directory.ts";
import { openRuntimeDirectory } from "./runtime_directory.ts";
import { openWindowsDirectory } from "./windows/directory.ts";

/** `native` tells whether the back end has FFI. */
export function directoryOpener(native: boolean): DirectoryOpener {
  if (!native) return openRuntimeDirectory;
  return os === "windows" ? openWindowsDirectory : openPosixDirectory;
}
