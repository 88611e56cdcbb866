/** Zeroed, page-aligned memory that no garbage collector moves or frees. */
import { IoError } from "../base/errors.ts";
import { os } from "../base/platform.ts";
import { viewOf } from "../runtime/ffi.ts";
import { libc, loadLibc } from "./abi/libc.ts";
import { ABI } from "./abi/posix_abi.ts";
import { kernel32 } from "./abi/kernel32.ts";
import { WIN } from "./abi/windows_abi.ts";

/** A run of pages. The address is 0 without FFI. */
export interface Pages {
  readonly address: number;
  readonly bytes: Uint8Array;
}

export interface PageSource {
  /** Memory is given back in multiples of this. */
  pageSize(): number;
  allocate(size: number): Pages;
  /** Afterwards nothing may touch the pages. */
  free(pages: Pages): void;
  /** Gives the memory back to the OS but keeps the addresses, which then read as zero. */
  discard(pages: Pages): void;
}

function mapAnonymous(address: number, size: number, extraFlags: number): number {
  const flags = ABI.MAP_PRIVATE | ABI.MAP_ANONYMOUS | extraFlags;
  return Number(libc.mmap(address, size, ABI.PROT_READ | ABI.PROT_WRITE, flags, -1, 0));
}

const posixPages: PageSource = {
  pageSize: () => libc.getpagesize(),
  allocate(size: number): Pages {
    loadLibc();
    const address = mapAnonymous(0, size, 0);
    if (address === -1) throw new IoError("ENOMEM", { syscall: "mmap" });
    return { address, bytes: new Uint8Array(viewOf(address, size)) };
  },
  free({ address, bytes }: Pages): void {
    libc.munmap(address, bytes.length);
  },
  discard({ address, bytes }: Pages): void {
    if (mapAnonymous(address, bytes.length, ABI.MAP_FIXED) === -1) bytes.fill(0);
  },
};

function commit(address: number, size: number, extraFlags: number): number {
  const flags = WIN.MEM_COMMIT | extraFlags;
  const start = Number(kernel32.VirtualAlloc(address, size, flags, WIN.PAGE_READWRITE));
  if (start === 0) throw new IoError("ENOMEM", { syscall: "VirtualAlloc" });
  return start;
}

const windowsPages: PageSource = {
  pageSize: () => 4096,
  allocate(size: number): Pages {
    const address = commit(0, size, WIN.MEM_RESERVE);
    return { address, bytes: new Uint8Array(viewOf(address, size)) };
  },
  free({ address }: Pages): void {
    kernel32.VirtualFree(address, 0, WIN.MEM_RELEASE);
  },
  discard({ address, bytes }: Pages): void {
    if (kernel32.VirtualFree(address, bytes.length, WIN.MEM_DECOMMIT)) {
      commit(address, bytes.length, 0);
    } else bytes.fill(0);
  },
};

export const nativePages: PageSource = os === "windows" ? windowsPages : posixPages;

/** Without FFI. WebAssembly memory is the only kind that is page-aligned, as direct I/O needs. */
export const heapPages: PageSource = {
  pageSize: () => 4096,
  allocate(size: number): Pages {
    try {
      const { buffer } = new WebAssembly.Memory({ initial: Math.ceil(size / 65536) });
      return { address: 0, bytes: new Uint8Array(buffer, 0, size) };
    } catch {
      return { address: 0, bytes: new Uint8Array(size) };
    }
  },
  free(): void {},
  discard({ bytes }: Pages): void {
    bytes.fill(0);
  },
};
