import { assertEquals, assertStringIncludes } from "@std/assert";
import { execFileSync, spawnSync } from "node:child_process";
import { statSync } from "node:fs";
import * as uring from "../../../src/backends/io_uring/uring_abi.ts";
import { arch, C_LIBRARY, os } from "../../../src/base/platform.ts";
import { ERRNO_LOCATION, SYMBOLS } from "../../../src/os/abi/libc.ts";
import * as abi from "../../../src/os/abi/posix_abi.ts";
import * as tty from "../../../src/os/abi/termios.ts";
import { needsHeaders } from "../../faults/needs.ts";
import { eachBackend, type Scratch, test } from "../../support/harness.ts";
import { isLinux, onlyIf, overStandIn } from "../../support/platform.ts";
import {
  type Arch,
  bsd,
  type Claims,
  covered,
  linuxKernel,
  linuxLibc,
  linuxTerminals,
  programOf,
} from "./claims.ts";

/** What the compiler has against the claims. */
function objections({ create }: Scratch, compiler: string, claims: Claims): string {
  const source = create(programOf(claims), "claims.c");
  const { status, stderr, error } = spawnSync(compiler, ["-fsyntax-only", source]);
  return status === 0 ? "" : `${compiler} failed: ${error ?? stderr}`;
}

for (const target of ["x86_64", "aarch64"] as const) {
  const compiler = target === arch ? "cc" : `${target}-linux-gnu-gcc`;
  test(`constants and layouts are those of glibc and Linux on ${target}`, (t) => {
    assertEquals(objections(t, compiler, linuxLibc(target)), "");
    assertEquals(objections(t, compiler, linuxKernel()), "");
    assertEquals(objections(t, compiler, linuxTerminals()), "");
  }, needsHeaders(compiler, "linux/ioprio.h"));
}

test("a wrong constant or offset is noticed", (t) => {
  const found = objections(t, "cc", linuxLibc(arch === "x86_64" ? "aarch64" : "x86_64"));
  assertStringIncludes(found, "O_DIRECT is not");
  assertStringIncludes(found, "offsetof(struct epoll_event, data) is not");
}, needsHeaders("cc"));

test("constants and layouts are those of musl", (t) => {
  assertEquals(objections(t, "musl-gcc", linuxLibc(arch as Arch)), "");
}, needsHeaders("musl-gcc"));

if (os === "darwin" || os === "freebsd") {
  const claims = bsd(os);
  test(`constants and layouts are those of ${os}`, (t) => {
    assertEquals(objections(t, "cc", claims), "");
  }, onlyIf(!overStandIn, "needs the headers of macOS"));
}

test("every table of constants is compared with a header", () => {
  for (const target of ["x86_64", "aarch64"] as const) linuxLibc(target);
  for (const system of ["darwin", "freebsd"] as const) bsd(system);
  linuxKernel();
  linuxTerminals();
  const isCovered = (value: unknown): boolean =>
    typeof value === "object" &&
    (covered.has(value!) || Object.values(value!).every(isCovered));
  // Debian 12's headers lack cachestat, so handle/cache_misses runs it on the kernel instead.
  const exempt = ["SYS", "CACHESTAT"];
  const forgotten = Object.entries({ ...abi, ...tty, ...uring })
    .filter(([name, value]) =>
      typeof value === "object" && !exempt.includes(name) && !isCovered(value)
    );
  assertEquals(forgotten.map(([name]) => name), []);
});

/** The functions that are called by name on another thread, besides those of the symbol table. */
const CALLED =
  "openat fsync fdatasync ftruncate fallocate fchown fchmod mkdirat unlinkat renameat " +
  "linkat symlinkat readlinkat fchmodat utimensat futimens posix_fadvise ioctl getsockopt " +
  "memset getpid aio_read aio_write aio_fsync aio_error aio_return aio_cancel aio_suspend";

test("musl's loader answers to the C library's name, and has every function", (t) => {
  const source = t.create(
    `#include <dlfcn.h>
    #include <stdio.h>
    int main(int count, char **names) {
      void *library = dlopen(names[1], RTLD_NOW);
      if (!library) return puts(dlerror()), 1;
      for (int i = 2; i < count; i++) if (!dlsym(library, names[i])) puts(names[i]);
    }`,
    "missing.c",
  );
  execFileSync("musl-gcc", [source, "-o", t.path("missing")]);
  const table = Object.entries(SYMBOLS).map(([name, signature]) => signature[2] ?? name);
  const names = [...table, ERRNO_LOCATION, ...CALLED.split(" ")];
  const missing = execFileSync(t.path("missing"), [C_LIBRARY, ...names], { encoding: "utf8" });
  assertEquals(missing, "kqueue\nkevent\n", "only the BSDs' own are missing");
}, needsHeaders("musl-gcc"));

const [major, minor] = isLinux
  ? execFileSync("uname", ["-r"], { encoding: "utf8" }).split(".").map(Number)
  : [];

eachBackend("the kernel takes the opcode FTRUNCATE for ftruncate", async ({ file, path }) => {
  const handle = await file("Foobar");
  await handle.custom(({ control, native }) => {
    const entry = new DataView(control!.buffer, control!.byteOffset);
    entry.setUint8(uring.SQE.opcode, uring.OP.FTRUNCATE);
    entry.setInt32(uring.SQE.fd, Number(native), true);
    entry.setBigUint64(uring.SQE.off, 3n, true);
    return "pending";
  }, new Uint8Array(0));
  assertEquals(statSync(path()).size, 3);
}, { backends: ["io_uring"], skip: major * 100 + minor < 609 ? "needs Linux 6.9" : undefined });
