/** Reparse points. Some stand for another path, and the rest, such as cloud files, are just files. */
import { struct } from "../../base/struct.ts";
import { wideString } from "../abi/kernel32.ts";
import { NT, SYMBOLIC_LINK_REPARSE_BUFFER as LINK, WIN } from "../abi/windows_abi.ts";

const NAME_SURROGATE = 0x20000000;

export function isLink(attributes: number, tag: number): boolean {
  return (attributes & WIN.FILE_ATTRIBUTE_REPARSE_POINT) !== 0 && (tag & NAME_SURROGATE) !== 0;
}

/** The UTF-16 units between two offsets, whether or not they pair up. */
export function wideText(view: DataView, start: number, end: number): string {
  let text = "";
  for (let at = start; at + 1 < end; at += 2) text += String.fromCharCode(view.getUint16(at, true));
  return text;
}

/** What the REPARSE_DATA_BUFFER of a symlink or a junction holds, or null for any other. */
export function storedTarget(data: Uint8Array): { target: string; relative: boolean } | null {
  const view = new DataView(data.buffer, data.byteOffset, data.length);
  const tag = view.getUint32(LINK.ReparseTag, true);
  const isSymlink = tag === WIN.IO_REPARSE_TAG_SYMLINK;
  if (!isSymlink && tag !== WIN.IO_REPARSE_TAG_MOUNT_POINT) return null;
  // A junction has no flags, and its names begin where they would be.
  const start = (isSymlink ? LINK.PathBuffer : LINK.Flags) +
    view.getUint16(LINK.SubstituteNameOffset, true);
  const end = start + view.getUint16(LINK.SubstituteNameLength, true);
  if (end > data.length) return null;
  const relative = isSymlink && (view.getUint32(LINK.Flags, true) & NT.SYMLINK_FLAG_RELATIVE) !== 0;
  const text = wideText(view, start, end);
  // An absolute target is stored as the kernel spells it.
  const target = relative
    ? text
    : text.replace(/^\\\?\?\\(?=[a-z]:)/i, "").replace(/^\\\?\?\\/, "\\\\?\\");
  return { target, relative };
}

/** The target of a relative symlink, from its REPARSE_DATA_BUFFER. Any other link gives `/`. */
export function linkTarget(data: Uint8Array): string {
  const stored = storedTarget(data);
  return stored?.relative ? stored.target : "/";
}

/** The REPARSE_DATA_BUFFER of a relative symlink. Its two names are the same text. */
export function symlinkData(target: string): Uint8Array {
  const name = wideString(target.replace(/[\\/]+/g, "\\")).subarray(0, -2);
  const { bytes, view } = struct(LINK.PathBuffer + 2 * name.length);
  view.setUint32(LINK.ReparseTag, WIN.IO_REPARSE_TAG_SYMLINK, true);
  view.setUint16(LINK.ReparseDataLength, bytes.length - LINK.SubstituteNameOffset, true);
  view.setUint16(LINK.SubstituteNameLength, name.length, true);
  view.setUint16(LINK.PrintNameOffset, name.length, true);
  view.setUint16(LINK.PrintNameLength, name.length, true);
  view.setUint32(LINK.Flags, NT.SYMLINK_FLAG_RELATIVE, true);
  bytes.set(name, LINK.PathBuffer);
  bytes.set(name, LINK.PathBuffer + name.length);
  return bytes;
}
