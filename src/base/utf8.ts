/**
 * Text and names. A POSIX name is any bytes. Here it is a string in which each byte that is not part of
 * valid UTF-8 stands as the lone surrogate U+DC00 plus that byte, so no name loses anything.
 */
import { globals } from "./globals.ts";

let encoder: TextEncoder | undefined;
let decoder: TextDecoder | undefined;

export function encodeUtf8(text: string): Uint8Array<ArrayBuffer> {
  return (encoder ??= new (globals.TextEncoder())()).encode(text);
}

/**
 * Writes a name and its NUL, and says whether they fit. A TextEncoder takes longer to call than an ASCII
 * name does to copy.
 */
export function encodeCString(text: string, bytes: Uint8Array, start = 0): boolean {
  if (start + text.length >= bytes.length) return false;
  let bits = 0;
  for (let index = 0; index < text.length; index++) {
    bits |= bytes[start + index] = text.charCodeAt(index);
  }
  bytes[start + text.length] = 0;
  if (bits < 0x80) return true;
  const name = encodeName(`${text}\0`);
  return start + name.length <= bytes.length && (bytes.set(name, start), true);
}

/** A byte order mark is kept, and bytes that are not UTF-8 become U+FFFD. */
export function decodeUtf8(bytes: Uint8Array): string {
  return (decoder ??= new (globals.TextDecoder())("utf-8", { ignoreBOM: true })).decode(bytes);
}

/** Whether a name from the OS may have lost bytes in becoming a string. */
export function mayBeLossy(name: string): boolean {
  return name.includes("\ufffd");
}

/** One valid UTF-8 sequence, or else one byte, in a string that has a character for each byte. */
const SEQUENCE =
  /[\xc2-\xdf][\x80-\xbf]|\xe0[\xa0-\xbf][\x80-\xbf]|\xed[\x80-\x9f][\x80-\xbf]|[\xe1-\xec\xee\xef][\x80-\xbf]{2}|\xf0[\x90-\xbf][\x80-\xbf]{2}|\xf4[\x80-\x8f][\x80-\xbf]{2}|[\xf1-\xf3][\x80-\xbf]{3}|[\x80-\xff]/g;
const ESCAPE = 0xdc00;

export function decodeName(bytes: Uint8Array): string {
  const text = decodeUtf8(bytes);
  if (!mayBeLossy(text)) return text;
  return Array.from(bytes, (byte) => String.fromCharCode(byte)).join("").replace(
    SEQUENCE,
    (found) =>
      found.length === 1
        ? String.fromCharCode(ESCAPE + found.charCodeAt(0))
        : decodeUtf8(Uint8Array.from(found, (character) => character.charCodeAt(0))),
  );
}

/** Reads a name that ends with a NUL. A TextDecoder takes longer to call than a short ASCII name does to copy. */
export function decodeCString(bytes: Uint8Array, start: number): string {
  const codes: number[] = [];
  let bits = 0;
  for (let at = start; bytes[at] > 0; at++) {
    codes.push(bytes[at]);
    bits |= bytes[at];
  }
  return bits < 0x80 ? String.fromCharCode(...codes) : decodeName(Uint8Array.from(codes));
}

export function encodeName(name: string): Uint8Array<ArrayBuffer> {
  if (name.isWellFormed()) return encodeUtf8(name);
  return Uint8Array.from(
    [...name].flatMap((character) =>
      character.isWellFormed() ? [...encodeUtf8(character)] : character.charCodeAt(0) - ESCAPE
    ),
  );
}

/** A name for people to read, with U+FFFD for what is not UTF-8. */
export function textOf(name: string): string {
  return decodeUtf8(encodeName(name));
}
