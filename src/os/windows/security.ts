/** Gives the new file of an atomic write the DACL, the owner and the attributes of the old one. */
import { hasCode, IoError, orThrow } from "../../base/errors.ts";
import { struct } from "../../base/struct.ts";
import type { Link } from "../calls/chain.ts";
import type { Descriptor } from "../descriptor.ts";
import type { CallContext } from "../directory.ts";
import { all, call, chain, type Routine } from "../calls/routine.ts";
import type { WindowsDescriptor } from "./descriptor.ts";
import { FileInformation } from "./file_information.ts";
import { attributesCall, closeCall, ntCall, reopenCall } from "./win32_calls.ts";
import { ERROR, SECURITY_DESCRIPTOR_RELATIVE as SECURITY, WIN } from "../abi/windows_abi.ts";

/** The rights that `copyAttributes` needs on the old file. */
export const TO_COPY_ATTRIBUTES: number = WIN.READ_CONTROL | WIN.FILE_READ_ATTRIBUTES;

/** The attributes that are copied. The others describe the old content, or follow from the mode. */
const KEPT = WIN.FILE_ATTRIBUTE_HIDDEN | WIN.FILE_ATTRIBUTE_SYSTEM |
  WIN.FILE_ATTRIBUTE_NOT_CONTENT_INDEXED;

/** One part of a file's security descriptor, in self-relative form, or the negated error. */
function* query(handle: bigint, part: number): Routine<Uint8Array | number> {
  const needed = struct(4);
  for (let size = 1024;; size = needed.view.getUint32(0, true)) {
    const bytes = new Uint8Array(size);
    const result = yield* call(
      ntCall("NtQuerySecurityObject", handle, part, bytes, size, needed.bytes),
    );
    if (result >= 0) return bytes;
    if (needed.view.getUint32(0, true) <= size) return result;
  }
}

/** Gives the old file's part, or null if the new one has the same or the file system has none. */
function* difference(
  from: bigint,
  to: bigint,
  part: number,
  { syscall, path }: CallContext,
): Routine<Uint8Array | null> {
  const [wanted, present] = yield* all([query(from, part), query(to, part)]);
  if (typeof wanted !== "number") {
    const same = typeof present !== "number" && wanted.every((byte, at) => byte === present[at]);
    return same ? null : wanted;
  }
  if (wanted !== -ERROR.NOT_SUPPORTED && wanted !== -ERROR.INVALID_FUNCTION) {
    orThrow(wanted, syscall, path);
  }
  return null;
}

function* copySecurity(from: bigint, to: bigint, context: CallContext): Routine<void> {
  const { syscall, path } = context;
  const [OWNER, DACL] = [WIN.OWNER_SECURITY_INFORMATION, WIN.DACL_SECURITY_INFORMATION];
  const [owner, dacl] = yield* all(
    [OWNER, DACL].map((part) => difference(from, to, part, context)),
  );
  // Naming another owner takes a privilege that most processes lack, so this may fail.
  const setOwner = (link: number): Link[] =>
    !owner ? [] : [
      reopenCall(to, WIN.WRITE_OWNER),
      ntCall("NtSetSecurityObject", { link }, OWNER, owner),
      closeCall(link),
    ];
  if (!dacl) {
    if (owner) yield* chain(setOwner(0));
    return;
  }
  // Under a DACL that forbids deleting it, the new file could be neither renamed nor removed.
  const [deletable] = yield* chain([reopenCall(from, WIN.DELETE), closeCall(0)]);
  if (deletable === -ERROR.ACCESS_DENIED) orThrow(deletable, syscall, path);
  // Windows keeps the mark of automatic inheritance only if it is asked for again.
  const view = new DataView(dacl.buffer);
  const control = view.getUint16(SECURITY.Control, true);
  if (control & WIN.SE_DACL_AUTO_INHERITED) {
    view.setUint16(SECURITY.Control, control | WIN.SE_DACL_AUTO_INHERIT_REQ, true);
  }
  // WRITE_DAC comes with owning the file, so the handle that has it is opened before the owner changes.
  const results = yield* chain([
    reopenCall(to, WIN.WRITE_DAC),
    ...setOwner(1),
    { ...ntCall("NtSetSecurityObject", { link: 0 }, DACL, dacl), cleanup: true },
    closeCall(0),
  ]);
  if (results.at(-2)! >= 0) return;
  const reason = "atomic cannot give the new file the ACL of the old one: write it in place";
  throw new IoError("EACCES", { syscall, path, reason });
}

function* attributesOf(handle: bigint, context: CallContext): Routine<number> {
  return (yield* FileInformation.of(handle, context)).attributes;
}

/**
 * On Windows a mode cannot restrict who reads a file. So this throws if the new file cannot have the old
 * one's DACL, or would lose its encryption.
 */
export function* copyAttributes(
  source: number,
  target: Descriptor,
  context: CallContext,
): Routine<boolean> {
  const [from, to] = [BigInt(source), (target as WindowsDescriptor).handle];
  const [wanted, present] = yield* all([from, to].map((handle) => attributesOf(handle, context)));
  if (wanted & ~present & WIN.FILE_ATTRIBUTE_ENCRYPTED) {
    const reason =
      "atomic would leave the file unencrypted: write it in place, or encrypt its folder";
    throw new IoError("ENOTSUP", { ...context, reason });
  }
  if ((wanted ^ present) & KEPT) yield* call(attributesCall(to, present & ~KEPT | wanted & KEPT));
  yield* copySecurity(from, to, context);
  return true;
}

/** An old file that was removed meanwhile has nothing to pass on. */
export function unlessGone(error: unknown): boolean {
  if (hasCode(error, "ENOENT")) return true;
  throw error;
}
