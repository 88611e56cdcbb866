/**
 * A VFS that lets the WebAssembly build of SQLite use real files, and share them with native SQLite.
 * SQLite's calls are synchronous, so it runs on the blocking twins. sqlite.ts is a program that uses it.
 *
 * It has the rollback journal, and not the shared memory that WAL mode needs. Temporary tables stay in memory.
 * Give it a path with no symlink in it, since the journal must have one name in every program.
 */
import type { Sqlite3Static, WasmPointer } from "@sqlite.org/sqlite-wasm";
import { dirname, resolve } from "node:path";
import process from "node:process";
import { type Handle, IoError, type LockSyncOptions, openSync } from "../mod.ts";

const [NONE, SHARED, RESERVED, PENDING, EXCLUSIVE] = [0, 1, 2, 3, 4];

/** The bytes that every SQLite locks. No page of a database uses them. */
const PENDING_BYTE = { offset: 0x40000000, length: 1 };
const RESERVED_BYTE = { offset: 0x40000001, length: 1 };
const SHARED_BYTES = { offset: 0x40000002, length: 510 };

const hasCode = (error: unknown, code: string) => error instanceof IoError && error.code === code;

/** A file, with SQLite's five levels of lock. A lock that is in the way throws `ETIMEDOUT`. */
class LockingFile {
  readonly handle: Handle;
  #level = NONE;
  #reserved = false;

  constructor(handle: Handle) {
    this.handle = handle;
  }

  #take(options: LockSyncOptions): void {
    this.handle.lockSync({ ...options, timeout: 0 });
  }

  /** Does `work` while holding the pending byte, which keeps new readers out. */
  #behindGate(shared: boolean, work: () => void): void {
    this.#take({ ...PENDING_BYTE, shared });
    try {
      work();
    } finally {
      this.handle.unlockSync(PENDING_BYTE);
    }
  }

  lock(level: number): void {
    if (level <= this.#level) return;
    if (level === SHARED) {
      this.#behindGate(true, () => this.#take({ ...SHARED_BYTES, shared: true }));
    } else if (level === RESERVED) {
      this.#take(RESERVED_BYTE);
      this.#reserved = true;
    } else {
      // The pending byte is kept if the readers have not left yet, so that no new ones come.
      if (this.#level < PENDING) this.#take(PENDING_BYTE);
      this.#level = PENDING;
      this.#take({ ...SHARED_BYTES, convert: true });
    }
    this.#level = level;
  }

  unlock(level: number): void {
    if (level >= this.#level) return;
    if (this.#level === EXCLUSIVE) this.#take({ ...SHARED_BYTES, shared: true, convert: true });
    if (this.#reserved) this.handle.unlockSync(RESERVED_BYTE);
    if (this.#level >= PENDING) this.handle.unlockSync(PENDING_BYTE);
    if (level === NONE) this.handle.unlockSync(SHARED_BYTES);
    [this.#level, this.#reserved] = [level, false];
  }

  /**
   * Whether a journal belongs to a live writer, or has to be rolled back. Trying the reserved byte would
   * make this reader look like that writer to another, which would then skip the rollback. But a writer
   * is a reader too, so there is none if there is no other reader. If there is one, SQLite tries again.
   */
  isReserved(): boolean {
    if (this.#level > SHARED) return true;
    this.#behindGate(false, () => {
      this.#take({ ...SHARED_BYTES, convert: true });
      this.#take({ ...SHARED_BYTES, shared: true, convert: true });
    });
    return false;
  }
}

function sizeOf(path: string): number {
  try {
    using file = openSync(path);
    return file.statSync().size;
  } catch (error) {
    if (hasCode(error, "ENOENT")) return 0;
    throw error;
  }
}

/** A new journal's name is durable only once its directory is synced. Windows has no such call. */
function createDurably(path: string): void {
  using _file = openSync(path, { write: true, create: true, mode: 0o644 });
  if (process.platform === "win32") return;
  using directory = openSync(dirname(path));
  directory.syncSync();
}

/** Registers the VFS under this name. */
export function installVfs({ capi, wasm, vfs }: Sqlite3Static, name: string): void {
  const files = new Map<WasmPointer, LockingFile>();
  const handleOf = (file: WasmPointer) => files.get(file)!.handle;
  const memory = (at: WasmPointer, length: number) => wasm.heap8u().subarray(at, at + length);
  const text = (at: WasmPointer) => wasm.cstrToJs(at)!;

  /** An exception must not unwind through SQLite, so it becomes a result code. */
  const method =
    <Args extends unknown[]>(failure: number, body: (...args: Args) => unknown) =>
    (...args: Args) => {
      try {
        const result = body(...args);
        return (typeof result === "number" ? result : capi.SQLITE_OK) as typeof capi.SQLITE_OK;
      } catch (error) {
        const code = hasCode(error, "ETIMEDOUT")
          ? capi.SQLITE_BUSY
          : hasCode(error, "ENOSPC")
          ? capi.SQLITE_FULL
          : failure;
        return code as typeof capi.SQLITE_OK;
      }
    };

  const io = new capi.sqlite3_io_methods();
  Object.assign(io, { $iVersion: 1 });
  vfs.installVfs({
    io: {
      struct: io,
      methods: {
        xClose: method(capi.SQLITE_IOERR_CLOSE, (file) => {
          using _closing = handleOf(file);
          files.delete(file);
        }),
        xRead: method(capi.SQLITE_IOERR_READ, (file, at, length, offset) => {
          const count = handleOf(file).readAtSync(memory(at, length), offset) ?? 0;
          memory(at, length).fill(0, count);
          return count < length ? capi.SQLITE_IOERR_SHORT_READ : capi.SQLITE_OK;
        }),
        xWrite: method(
          capi.SQLITE_IOERR_WRITE,
          (file, at, length, offset) => void handleOf(file).writeAtSync(memory(at, length), offset),
        ),
        xTruncate: method(
          capi.SQLITE_IOERR_TRUNCATE,
          (file, size) => handleOf(file).truncateSync(size),
        ),
        xSync: method(capi.SQLITE_IOERR_FSYNC, (file) => handleOf(file).datasyncSync()),
        xFileSize: method(
          capi.SQLITE_IOERR_FSTAT,
          (file, out) => wasm.poke(out, handleOf(file).statSync().size, "i64"),
        ),
        xLock: method(capi.SQLITE_IOERR_LOCK, (file, level) => files.get(file)!.lock(level)),
        xUnlock: method(capi.SQLITE_IOERR_UNLOCK, (file, level) => files.get(file)!.unlock(level)),
        xCheckReservedLock: method(
          capi.SQLITE_IOERR_CHECKRESERVEDLOCK,
          (file, out) => wasm.poke32(out, Number(files.get(file)!.isReserved())),
        ),
        xFileControl: () => capi.SQLITE_NOTFOUND,
        xSectorSize: method(0, () => 4096),
        xDeviceCharacteristics: method(0, () => 0),
      },
    },
  });

  const struct = new capi.sqlite3_vfs();
  const builtIn = new capi.sqlite3_vfs(capi.sqlite3_vfs_find(null as never));
  const { $xRandomness, $xCurrentTime, $xCurrentTimeInt64 } = builtIn as unknown as Record<
    string,
    number
  >;
  // A sqlite3_file is one pointer, to its methods.
  Object.assign(struct, {
    $iVersion: 2,
    $szOsFile: 8,
    $mxPathname: 1024,
    $xRandomness,
    $xCurrentTime,
    $xCurrentTimeInt64,
  });
  vfs.installVfs({
    vfs: {
      struct,
      name,
      methods: {
        xOpen: method(capi.SQLITE_CANTOPEN, (_vfs, path, file, flags, outFlags) => {
          wasm.pokePtr(file, 0);
          if (!path) return capi.SQLITE_CANTOPEN;
          const write = (flags & capi.SQLITE_OPEN_READWRITE) !== 0;
          const create = (flags & capi.SQLITE_OPEN_CREATE) !== 0;
          if (create) createDurably(text(path));
          const handle = openSync(text(path), { read: true, write });
          files.set(file, new LockingFile(handle));
          wasm.pokePtr(file, io.pointer);
          if (outFlags) wasm.poke32(outFlags, flags);
        }),
        // To SQLite an empty journal is no journal, as in `journal_mode = truncate`.
        xDelete: method(capi.SQLITE_IOERR_DELETE, (_vfs, path) => {
          if (sizeOf(text(path)) === 0) return;
          using file = openSync(text(path), { write: true, truncate: true });
          file.datasyncSync();
        }),
        xAccess: method(
          capi.SQLITE_IOERR_ACCESS,
          (_vfs, path, _flags, out) => wasm.poke32(out, Number(sizeOf(text(path)) > 0)),
        ),
        xFullPathname: method(capi.SQLITE_CANTOPEN, (_vfs, path, room, out) => {
          memory(out, room).set(new TextEncoder().encode(`${resolve(text(path))}\0`));
        }),
        xSleep: method(0, (_vfs, microseconds) => {
          Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, microseconds / 1000);
          return microseconds;
        }),
      },
    },
  });
}
