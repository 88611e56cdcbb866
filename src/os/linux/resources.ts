/**
 * What a Worker, or a run under `--watch`, leaves behind. No code of its own runs when it is
 * terminated, so it lists its descriptors and memory in a ledger outside its heap. The next one to
 * start releases what is in the ledgers of those that have ended. Linux only.
 */
import { errnoOf } from "../../base/error_codes.ts";
import { Atomics } from "../../base/globals.ts";
import { os } from "../../base/platform.ts";
import { viewOf } from "../../runtime/ffi.ts";
import { heapLastsForProcess, isolateLifetime } from "../lifetime.ts";
import { callSync, cString } from "../calls/native_call.ts";
import { nativePages, type Pages, type PageSource } from "../pages.ts";
import { openatCall, readProcFile } from "../calls/fd_calls.ts";
import { libc, syscall } from "../abi/libc.ts";
import { ABI, LINUX, SYS } from "../abi/posix_abi.ts";
import { mayCall } from "./seccomp.ts";

/**
 * The kinds of entry. A pool thread that outlives the Worker may still be using a `descriptor` or
 * `memory`. It never uses the `own` kinds, or a `context` of Linux AIO. A `waker` is an eventfd and a
 * page that may be written to at any later time, so it is reused and never closed.
 */
export const Resource = {
  descriptor: 1,
  memory: 2,
  ownDescriptor: 3,
  ownMemory: 4,
  context: 5,
  waker: 6,
} as const;
type Kind = typeof Resource[keyof typeof Resource];

/**
 * A memfd of this name is mapped right after each ledger, so that other threads can find the ledger in
 * /proc/self/maps. Change the number whenever the layout changes.
 */
const MARK = "overlapped-io-ledger-1";
const SIZE = 256 * 1024;
/**
 * Indexes of the 32-bit cells at the start of a ledger: the owner's thread id, how many of its jobs are
 * on other threads, and the index at which its entries end.
 */
const Cell = { thread: 0, jobs: 1, end: 2 } as const;
/** An entry is three doubles: its kind (0 if free) and two values. The cells take the place of entry 0. */
const ENTRY = 3;
/** The thread of a ledger that holds only wakers. */
const NOBODY = -1;

let ledger: { cells: Int32Array; entries: Float64Array; free: number[] } | null | undefined;
const spareWakers: number[] = [];

/** Whether an earlier run on this thread has ended, and no other copy of the library is running. */
function isFirstAfterRestart(): boolean {
  if (isolateLifetime() !== "restart" || Symbol.for(MARK) in globalThis) return false;
  return Reflect.defineProperty(globalThis, Symbol.for(MARK), { value: true });
}

/** Claims the ledgers whose owners have ended. */
function takeOver(thread: number, restarted: boolean): ArrayBuffer[] {
  const process = libc.getpid();
  return readProcFile("/proc/self/maps").split("\n")
    .filter((line) => line.endsWith(` /memfd:${MARK} (deleted)`))
    .map((line) => viewOf(parseInt(line, 16) - SIZE, SIZE))
    .filter((memory) => {
      const cells = new Int32Array(memory);
      const owner = Atomics.load(cells, Cell.thread);
      const ended = owner === thread
        ? restarted
        : owner === NOBODY || syscall(SYS.tgkill, process, owner, 0) === -errnoOf("ESRCH");
      return ended && Atomics.compareExchange(cells, Cell.thread, owner, thread) === owner;
    });
}

/** Makes a ledger. It is never unmapped, because another thread may be reading it. */
function create(thread: number): ArrayBuffer | undefined {
  if (!mayCall(SYS.memfd_create)) return;
  const args = [cString(MARK), LINUX.MFD_CLOEXEC];
  const fd = callSync({ name: "memfd_create", number: SYS.memfd_create, args });
  if (fd < 0) return;
  const { address } = nativePages.allocate(SIZE + 1);
  const memory = viewOf(address, SIZE);
  new Int32Array(memory).set([thread, 0, ENTRY]);
  libc.mmap(address + SIZE, 1, 0, ABI.MAP_PRIVATE | ABI.MAP_FIXED, fd, 0);
  libc.close(fd);
  return memory;
}

/**
 * Closes a file, and so releases its locks. `dup3` puts an `O_PATH` descriptor in its place, so the
 * number is not reused, and a late write to it fails with `EBADF`.
 */
function disable(fd: number): void {
  const dead = callSync(openatCall(ABI.AT_FDCWD, cString("/"), LINUX.O_PATH));
  if (dead < 0) return;
  callSync({ name: "dup3", args: [dead, fd, ABI.O_CLOEXEC] });
  libc.close(dead);
}

/** Releases all that a ledger lists but its wakers. */
function releaseLedger(memory: ArrayBuffer, restarted: boolean): void {
  const [cells, entries] = [new Int32Array(memory), new Float64Array(memory)];
  // If the owner left jobs running on other threads, nothing tells when they end. What they may use is
  // leaked, which is better than a write to a descriptor whose number has been reused.
  const inUse = cells[Cell.jobs] > 0;
  for (let entry = ENTRY; entry < cells[Cell.end]; entry += ENTRY) {
    const [kind, a, b] = entries.subarray(entry, entry + ENTRY);
    if (kind !== Resource.waker) entries[entry] = 0;
    if (kind === Resource.descriptor && inUse) {
      // The last write of a terminated Worker is allowed to land. After a `--watch` restart it is not,
      // because it could overwrite what the new run writes.
      if (restarted) disable(a);
    } else if (kind === Resource.ownDescriptor || kind === Resource.descriptor) libc.close(a);
    else if (kind === Resource.ownMemory || (kind === Resource.memory && !inUse)) libc.munmap(a, b);
    else if (kind === Resource.context) syscall(SYS.io_destroy, a);
  }
  cells[Cell.jobs] = 0;
}

/** Where the process can outlive this code, starts the ledger and releases what others have left. */
export function startTracking(): void {
  if (ledger !== undefined) return;
  ledger = null;
  if (os !== "linux" || heapLastsForProcess()) return;
  const thread = syscall(SYS.gettid);
  const restarted = isFirstAfterRestart();
  const left = takeOver(thread, restarted);
  for (const memory of left) releaseLedger(memory, restarted);
  const memory = left.pop() ?? create(thread);
  for (const spare of left) Atomics.store(new Int32Array(spare), Cell.thread, NOBODY);
  if (!memory) return;
  ledger = { cells: new Int32Array(memory), entries: new Float64Array(memory), free: [] };
  for (let entry = ENTRY; entry < ledger.cells[Cell.end]; entry += ENTRY) {
    (ledger.entries[entry] === Resource.waker ? spareWakers : ledger.free).push(entry);
  }
}

/** Gives the entry for `untrack`, which is 0 if there is no ledger or it is full. */
export function track(kind: Kind, a: number, b = 0): number {
  if (!ledger) return 0;
  const { cells, entries, free } = ledger;
  if (free.length === 0 && cells[Cell.end] + ENTRY > entries.length) return 0;
  const entry = free.pop() ?? (cells[Cell.end] += ENTRY) - ENTRY;
  // The kind comes last, as the Worker may end at any moment.
  entries[entry + 1] = a;
  entries[entry + 2] = b;
  entries[entry] = kind;
  return entry;
}

/**
 * Call it before releasing the resource. A Worker that ends in between then leaks it, where the other
 * order would have it released twice.
 */
export function untrack(entry: number): void {
  if (entry === 0) return;
  ledger!.entries[entry] = 0;
  ledger!.free.push(entry);
}

/** Counts the jobs that threads other than the kernel's are running for this one. */
export function countJob(change: 1 | -1): void {
  if (ledger) ledger.cells[Cell.jobs] += change;
}

/** The eventfd and the page of an earlier Worker's waker, if there is one. It is still tracked. */
export function inheritWaker(): { entry: number; fd: number; address: number } | null {
  const entry = spareWakers.pop();
  if (entry === undefined) return null;
  return { entry, fd: ledger!.entries[entry + 1], address: ledger!.entries[entry + 2] };
}

/** Keeps an inherited waker for this thread's next engine. */
export function returnWaker(entry: number): void {
  spareWakers.push(entry);
}

const pageEntries = new WeakMap<Pages, number>();

/** For an engine's own memory. A buffer from `allocBuffer` may have been sent to another thread. */
export const trackedPages: PageSource = {
  pageSize: () => nativePages.pageSize(),
  allocate(size: number): Pages {
    const pages = nativePages.allocate(size);
    pageEntries.set(pages, track(Resource.memory, pages.address, size));
    return pages;
  },
  free(pages: Pages): void {
    untrack(pageEntries.get(pages)!);
    nativePages.free(pages);
  },
  discard: (pages) => nativePages.discard(pages),
};
