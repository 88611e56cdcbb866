// Compares src/os/abi/windows_abi.ts and the symbol tables with the mingw-w64 headers.
import { assertEquals, assertStringIncludes } from "@std/assert";
import { spawnSync } from "node:child_process";
import { KERNEL32_SYMBOLS } from "../../../src/os/abi/kernel32.ts";
import * as abi from "../../../src/os/abi/windows_abi.ts";
import { needsHeaders } from "../../faults/needs.ts";
import { type Scratch, test } from "../../support/harness.ts";
import { quickOnBun, slow } from "../../support/parts.ts";

const COMPILER = "x86_64-w64-mingw32-gcc";
const { WIN, ERROR, NT, SYMBOLIC_LINK_REPARSE_BUFFER: LINK, ...structs } = abi;

/** The headers for programs, and those for drivers, cannot be included together. */
const USER =
  "#define _WIN32_WINNT 0x0A000002\n#define NTDDI_VERSION 0x0A00000A\n#include <windows.h>\n#include <winioctl.h>\n";
const KERNEL = "#define _WIN32_WINNT 0x0A00\n#include <ntifs.h>\n";
const KERNEL_STRUCTS =
  /^(IO_STATUS_BLOCK|FILE_FS_DEVICE_INFORMATION|FILE_NETWORK_OPEN_INFORMATION|UNICODE_STRING|OBJECT_ATTRIBUTES)$/;

const claim = (expression: string, value: number) =>
  `_Static_assert((unsigned)(${expression}) == ${value >>> 0}u, "${expression} is not ${value}");`;

const constants = (table: object, prefix = "") =>
  Object.entries(table).map(([name, value]) => claim(prefix + name, value));

function layouts(inKernel: boolean): string[] {
  return Object.entries(structs).filter(([name]) => KERNEL_STRUCTS.test(name) === inKernel)
    .flatMap(([type, fields]) =>
      Object.entries(fields).map(([field, value]) =>
        claim(field === "sizeof" ? `sizeof(${type})` : `offsetof(${type}, ${field})`, value)
      )
    );
}

function objections({ create }: Scratch, headers: string, claims: string[]): string {
  const source = create(`${headers}#include <stddef.h>\n${claims.join("\n")}\n`, "claims.c");
  const drivers = ["-idirafter", "/usr/share/mingw-w64/include/ddk"];
  const { status, stderr, error } = spawnSync(COMPILER, ["-fsyntax-only", ...drivers, source]);
  return status === 0 ? "" : `${COMPILER} failed: ${error ?? stderr}`;
}

const options = needsHeaders(COMPILER, "windows.h");

test("Win32 constants, errors and layouts are those of the headers", (t) => {
  const claims = [...constants(WIN), ...constants(ERROR, "ERROR_"), ...layouts(false)];
  assertEquals(objections(t, USER, claims), "");
}, { ...options, ...quickOnBun });

test("ntdll's constants and layouts are those of the headers", (t) => {
  const link = Object.entries(LINK).map(([field, value]) => {
    const member = field.startsWith("Reparse") ? field : `SymbolicLinkReparseBuffer.${field}`;
    return claim(`offsetof(REPARSE_DATA_BUFFER, ${member})`, value);
  });
  // mingw-w64 10 does not have this one.
  const { FILE_RENAME_IGNORE_READONLY_ATTRIBUTE: _, ...declared } = NT;
  assertEquals(objections(t, KERNEL, [...constants(declared), ...layouts(true), ...link]), "");
}, { ...options, ...slow });

test("each kernel32 function is declared with as many arguments as it has", (t) => {
  const calls = Object.entries(KERNEL32_SYMBOLS).map(([name, [parameters]]) =>
    `void call_${name}(void) { ${name}(${
      parameters.map((_, i) => name === "SetFilePointerEx" && i === 1 ? "(LARGE_INTEGER){}" : 0)
    }); }`
  );
  const strict = '#pragma GCC diagnostic error "-Wimplicit-function-declaration"\n';
  assertEquals(objections(t, USER + strict, calls), "");
}, { ...options, ...slow });

test("a wrong constant or offset is noticed", (t) => {
  const found = objections(t, USER, [
    claim("OPEN_ALWAYS", 3),
    claim("offsetof(OVERLAPPED, hEvent)", 20),
  ]);
  assertStringIncludes(found, "OPEN_ALWAYS is not 3");
  assertStringIncludes(found, "offsetof(OVERLAPPED, hEvent) is not 20");
}, { ...options, ...slow });
