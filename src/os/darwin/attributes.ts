/** Carries the extended attributes and the ACL of macOS from one file to another. */
import { isError } from "../../base/error_codes.ts";
import { struct } from "../../base/struct.ts";
import { namesIn } from "../linux/xattr.ts";
import type { Link } from "../calls/chain.ts";
import { DARWIN, DARWIN_ATTRLIST, DARWIN_FILESEC } from "../abi/posix_abi.ts";
import { call, type Routine } from "../calls/routine.ts";

/** The size of an `attrreference_t`, which is the offset and the length of what follows it. */
const REFERENCE = 8;
/** Enough for the 128 entries that an ACL can have. */
const LARGEST_ACL = 4096;

/** Asks for the size first, as a resource fork can have any. It gives null for a failure. */
function* fetch(ask: (buffer: Uint8Array | 0, size: number) => Link): Routine<Uint8Array | null> {
  const size = yield* call(ask(0, 0));
  if (size <= 0) return size === 0 ? new Uint8Array(0) : null;
  const buffer = new Uint8Array(size);
  const length = yield* call(ask(buffer, size));
  return length < 0 ? null : buffer.subarray(0, length);
}

function* copyXattrs(from: number, to: number): Routine<void> {
  const list = yield* fetch((...into) => ({ name: "flistxattr", args: [from, ...into, 0] }));
  for (const name of list ? namesIn(list) : []) {
    const value = yield* fetch((...into) => ({
      name: "fgetxattr",
      args: [from, name, ...into, 0, 0],
    }));
    if (value === null) continue;
    // An empty array has no address, so for an empty value `name` is passed as the pointer, with a size
    // of 0.
    const args = [to, name, value.length > 0 ? value : name, value.length, 0, 0];
    yield* call({ name: "fsetxattr", args });
  }
}

/** The ACL of a name as a `kauth_filesec`, which is empty if it has none. Null is a failure. */
function* aclOf(directory: number, name: string, list: Uint8Array): Routine<Uint8Array | null> {
  const { bytes, view } = struct(LARGEST_ACL);
  const result = yield* call({
    name: "getattrlistat",
    args: [directory, name, list, bytes, bytes.length, DARWIN.FSOPT_NOFOLLOW],
  });
  if (result < 0) return null;
  // The reference follows the total length, and its offset counts from itself.
  const start = 4 + view.getInt32(4, true);
  return bytes.subarray(start, start + view.getUint32(8, true));
}

/** `fcopyfile` is not used: it keeps the entries that the new file has inherited from its directory. */
function* copyAcl(directory: number, name: string, to: number): Routine<boolean> {
  const list = struct(DARWIN_ATTRLIST.sizeof);
  list.view.setUint16(DARWIN_ATTRLIST.bitmapcount, DARWIN.ATTR_BIT_MAP_COUNT, true);
  list.view.setUint32(DARWIN_ATTRLIST.commonattr, DARWIN.ATTR_CMN_EXTENDED_SECURITY, true);
  const acl = yield* aclOf(directory, name, list.bytes);
  if (acl === null) return false;
  const length = acl.length || DARWIN_FILESEC["fsec_acl.acl_ace"];
  const { bytes, view } = struct(REFERENCE + length);
  view.setInt32(0, REFERENCE, true);
  view.setUint32(4, length, true);
  view.setUint32(REFERENCE + DARWIN_FILESEC.fsec_magic, DARWIN.KAUTH_FILESEC_MAGIC, true);
  const count = REFERENCE + DARWIN_FILESEC["fsec_acl.acl_entrycount"];
  view.setUint32(count, DARWIN.KAUTH_FILESEC_NOACL, true);
  bytes.set(acl, REFERENCE);
  const args = [to, list.bytes, bytes, bytes.length, 0];
  const result = yield* call({ name: "fsetattrlist", args });
  // A volume without ACLs has none to take away.
  return result === 0 ||
    (acl.length === 0 && isError(result, "ENOTSUP", "EINVAL"));
}

/**
 * `from` is `name` opened to read, or negative if it could not be. The result says whether `to` has
 * the same ACL now, or none either.
 */
export function* copyDarwinAttributes(
  directory: number,
  name: string,
  from: number,
  to: number,
): Routine<boolean> {
  if (from >= 0) yield* copyXattrs(from, to);
  // The ACL is copied last, because it can take away the right to set extended attributes.
  return yield* copyAcl(directory, name, to);
}
