/** Carries Linux's extended attributes, of which the ACL is one, from one file to another. */
import { isError } from "../../base/error_codes.ts";
import { decodeUtf8 } from "../../base/utf8.ts";
import { call, type Routine } from "../calls/routine.ts";
import { SYS } from "../abi/posix_abi.ts";
import { mayCall } from "./seccomp.ts";

const ACL = "system.posix_acl_access";
/** These are not copied. They hold capabilities or hashes that are valid only for the old content. */
const OF_THE_CONTENT = ["security.capability", "security.ima", "security.evm"];
/** The most that a list or a value can be. */
const LARGEST = 64 * 1024;

/** Names stay bytes, as they need not be UTF-8. Each ends with its NUL. */
export function namesIn(list: Uint8Array): Uint8Array[] {
  const names: Uint8Array[] = [];
  for (let at = 0, end; (end = list.indexOf(0, at)) >= 0; at = end + 1) {
    names.push(list.slice(at, end + 1));
  }
  return names;
}

function isAbsent(result: number): boolean {
  return isError(result, "ENODATA", "ENOTSUP", "ENOSYS");
}

/** `from` is a descriptor or a path. It says whether `to` has the same ACL now, or none either. */
export function* copyXattrs(from: number | string, to: number): Routine<boolean> {
  const [prefix, source] = typeof from === "number" ? ["f", from] as const : ["l", from] as const;
  const [list, get] = [`${prefix}listxattr`, `${prefix}getxattr`] as const;
  if (!mayCall(SYS[list], SYS[get], SYS.fsetxattr, SYS.fremovexattr)) return false;
  const buffer = new Uint8Array(LARGEST);
  const size = yield* call({ name: list, args: [source, buffer, LARGEST] });
  if (size < 0) return isAbsent(size);
  const copy = function* (name: Uint8Array | string): Routine<boolean> {
    const length = yield* call({ name: get, args: [source, name, buffer, LARGEST] });
    const args = [to, name, buffer, length, 0];
    return length >= 0 && (yield* call({ name: "fsetxattr", args })) === 0;
  };
  let hasAcl = false;
  for (const name of namesIn(buffer.subarray(0, size))) {
    const text = decodeUtf8(name.subarray(0, -1));
    if (text === ACL) hasAcl = true;
    else if (!OF_THE_CONTENT.includes(text)) yield* copy(name);
  }
  // The ACL is copied last, because it can take away the right to set the other attributes.
  if (hasAcl) return yield* copy(ACL);
  // The directory's default ACL may have given the new file one.
  const removed = yield* call({ name: "fremovexattr", args: [to, ACL] });
  return removed === 0 || isAbsent(removed);
}
