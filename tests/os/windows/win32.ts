// What the tests ask of Windows without going through the library. Child scripts import this too.
import process from "node:process";
import { wideString } from "../../../src/os/abi/kernel32.ts";
import { dlopen } from "../../../src/runtime/ffi.ts";
import { isDeno } from "../../support/platform.ts";

export { underWine, windowsOnly } from "../../support/platform.ts";

export const win32 = dlopen("kernel32.dll", {
  AttachConsole: [["u32"], "i32"],
  CloseHandle: [["i64"], "i32"],
  CreateEventW: [["i64", "i32", "i32", "i64"], "i32"],
  CreateFileW: [["buffer", "u32", "u32", "i64", "u32", "u32", "i64"], "i32"],
  CreateIoCompletionPort: [["i64", "i64", "i64", "u32"], "i32"],
  CreateNamedPipeW: [["buffer", "u32", "u32", "u32", "u32", "u32", "u32", "i64"], "i32"],
  CreatePipe: [["buffer", "buffer", "i64", "u32"], "i32"],
  CreateProcessW: [
    ["i64", "buffer", "i64", "i64", "i32", "u32", "i64", "i64", "buffer", "buffer"],
    "i32",
  ],
  FreeConsole: [[], "i32"],
  GetErrorMode: [[], "u32"],
  GetFileAttributesW: [["buffer"], "u32"],
  GetHandleInformation: [["i64", "buffer"], "i32"],
  GetQueuedCompletionStatus: [["i64", "buffer", "buffer", "buffer", "u32"], "i32"],
  ReadFile: [["i64", "i64", "u32", "i64", "buffer"], "i32"],
  SetFileAttributesW: [["buffer", "u32"], "i32"],
  SetFilePointerEx: [["i64", "i64", "buffer", "u32"], "i32"],
  TerminateProcess: [["i64", "u32"], "i32"],
  WaitForSingleObject: [["i64", "u32"], "u32"],
  WriteConsoleInputW: [["i64", "buffer", "u32", "buffer"], "i32"],
  WriteFile: [["i64", "buffer", "u32", "buffer", "buffer"], "i32"],
});

export const [READ, WRITE, APPEND] = [0x80000000, 0x40000000, 0x100004];
export const OVERLAPPED = 0x40000000;

/** Opens what exists. The handle is not overlapped unless `flags` says so. */
export function createFile(path: string, access: number, flags = 0, share = 7): number {
  const handle = win32.CreateFileW(wideString(path), access >>> 0, share, 0, 3, flags, 0);
  if (handle === -1) throw new Error(`CreateFileW failed on ${path}`);
  return handle;
}

/** An anonymous pipe, which is never overlapped. */
export function createPipe(): [reader: bigint, writer: bigint] {
  const [reader, writer] = [new BigInt64Array(1), new BigInt64Array(1)];
  if (!win32.CreatePipe(reader, writer, 0, 4096)) throw new Error("CreatePipe failed");
  return [reader[0], writer[0]];
}

/** A blocking write on a handle that is not overlapped. Unlike the library's, it may be empty. */
export function writeFile(handle: number | bigint, data: Uint8Array): void {
  const bytes = data.length > 0 ? data : new Uint8Array(1);
  if (!win32.WriteFile(handle, bytes, data.length, new Uint32Array(1), null)) {
    throw new Error("WriteFile failed");
  }
}

/** The handle's flags, of which 1 means "inherited", or null if it is closed. */
export function handleFlags(handle: number | bigint): number | null {
  const flags = new Uint32Array(1);
  return win32.GetHandleInformation(handle, flags) ? flags[0] : null;
}

/** Moves the file pointer by `distance`, and gives where it then stands. */
export function movePointer(handle: number | bigint, distance = 0): number {
  const position = new BigInt64Array(1);
  win32.SetFilePointerEx(handle, distance, position, 1);
  return Number(position[0]);
}

export const pipeName = () => `\\\\.\\pipe\\overlapped-test-${crypto.randomUUID()}`;

/** Gives this process a console of its own. Gives its input, and a function that types on it. */
export function ownConsole(): { input: number; type(keys: string): void } {
  win32.FreeConsole();
  // Wine's AllocConsole needs a display. So a helper is given a console with no window, and leaves it.
  const CREATE_NO_WINDOW = 0x8000000;
  const [startup, started] = [new Uint32Array(26), new Uint32Array(6)];
  startup[0] = startup.byteLength;
  const line = wideString(
    `"${process.execPath}" ${isDeno ? "eval" : "-e"} "setTimeout(() => {}, 30000)"`,
  );
  if (!win32.CreateProcessW(0, line, 0, 0, 0, CREATE_NO_WINDOW, 0, 0, startup, started)) {
    throw new Error("CreateProcessW failed");
  }
  const [helper, , , , id] = started;
  while (!win32.AttachConsole(id)) {
    if (win32.WaitForSingleObject(helper, 10) === 0) throw new Error("AttachConsole failed");
  }
  win32.TerminateProcess(helper, 0);
  const input = createFile("CONIN$", READ | WRITE);
  const keyboard = createFile("CONIN$", READ | WRITE);
  const type = (keys: string) => {
    for (const key of keys) {
      // An INPUT_RECORD of a key that goes down once. The code of Enter is its character.
      const [code, virtual] = [key.charCodeAt(0), key.toUpperCase().charCodeAt(0)];
      const record = Uint16Array.of(1, 0, 1, 0, 1, virtual, 0, code, 0, 0);
      if (!win32.WriteConsoleInputW(keyboard, record, 1, new Uint32Array(1))) {
        throw new Error("WriteConsoleInputW failed");
      }
    }
  };
  return { input, type };
}
