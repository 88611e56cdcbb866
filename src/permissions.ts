/**
 * FFI goes around Deno's permission checks, so every path that is opened natively passes through
 * here. Deno's rules are not copied: unless the answer is plain, Deno itself is asked.
 */
import { errnoIn } from "./errors.ts";
import { deno, os } from "./ffi/runtime.ts";
import { nodeFs } from "./ffi/runtime_file.ts";
import { nodePath, type Target } from "./paths.ts";

/** What a caller wants to do with a path. Creating and truncating count as writing. */
export interface Access {
  readonly read: boolean;
  readonly write: boolean;
}

const READ = { name: "read" };
const WRITE = { name: "write" };
const FFI = { name: "ffi" };
const OTHERS = [{ name: "net" }, { name: "env" }, { name: "sys" }, { name: "run" }, {
  name: "import",
}];

/** Never cached, because a revocation of one path raises no event. A query never prompts. */
function isUnlimited(descriptor: { name: string }): boolean {
  const status = deno!.permissions.querySync(descriptor);
  return status.state === "granted" && !status.partial;
}

/** Whether FFI can be used without a prompt. Taking an address needs the unscoped flag. */
export function ffiAllowed(): boolean {
  return !deno || isUnlimited(FFI);
}

/** Paths that Deno guards beyond its lists, and those that could be another spelling of one. */
const SPECIAL_OR_INDIRECT = /^\/(?:dev|proc|sys)(?:\/|$)|\/\.{0,2}(?:\/|$)/;

/** Whether a POSIX path is sure to be allowed, provided that no symlink is followed on the way. */
export function allowedWithoutSymlinks(absolute: string, access: Access): boolean {
  return !SPECIAL_OR_INDIRECT.test(absolute) &&
    (!deno || (!access.read || isUnlimited(READ)) && (!access.write || isUnlimited(WRITE)));
}

/**
 * Throws Deno's own error unless `Deno.open` would allow this access, prompting as it would.
 * Returns the path that was judged, which is the one to open.
 */
export function authorize(target: Target, access: Access): string {
  if (!deno || target.absolute === "") return target.absolute;
  if (isUnlimited(READ) && isUnlimited(WRITE) && isUnlimited(FFI) && OTHERS.every(isUnlimited)) {
    return target.absolute;
  }
  const fs = nodeFs();
  const { O_RDWR, O_WRONLY, O_DIRECTORY } = fs.constants;
  // An open that Deno judges in full, and that then changes nothing: it neither creates nor
  // truncates, and O_DIRECTORY stops it short of a FIFO or a device.
  const flags = (access.write ? (access.read ? O_RDWR : O_WRONLY) : 0) |
    (os === "windows" ? 0 : O_DIRECTORY);
  try {
    fs.closeSync(fs.openSync(target.absolute, flags));
  } catch (error) {
    if (errnoIn(error) === 0) throw error;
    // --ignore-read makes a refusal look like a missing file.
    const missing = (error as { code?: string }).code === "ENOENT";
    if (missing && access.read && !isUnlimited(READ)) {
      if (deno.permissions.querySync({ name: "read", path: target.absolute }).state !== "granted") {
        throw error;
      }
    }
  }
  // Deno resolves `..` as text before it judges and opens.
  return target.absolute.startsWith("\\\\") ? target.absolute : nodePath().resolve(target.absolute);
}
