import { assert, assertEquals, assertNotEquals, assertStringIncludes } from "@std/assert";
import { Engine, Handle, open, openSync, Queue } from "../../../mod.ts";
import { coreOf } from "../../../src/engine/engine.ts";
import { channelOf } from "../../../src/handle/handle.ts";
import { bytes, KiB, text } from "../../support/data.ts";
import { assertPending, readText, rejectsWith, sleep, throwsWith } from "../../support/io.ts";
import { type Call, scripted, STATUS } from "./scripted_kernel.ts";
import { win32 } from "./win32.ts";

const endings: Record<string, (call: Call) => number> = {
  "success with no bytes": (call) => call.succeed(""),
  "ERROR_HANDLE_EOF at once": (call) => call.fail(38),
  "pending and then ERROR_HANDLE_EOF": (call) => {
    setTimeout(() => call.complete(STATUS.END_OF_FILE), 5);
    return call.pend();
  },
};

for (const [name, ending] of Object.entries(endings)) {
  scripted(`the end of a file is null when it shows as ${name}`, async (t, kernel) => {
    const file = await t.file("real content");
    kernel.scriptTransfers();
    kernel.replies.push(ending, (call) => call.succeed("on"), ending);
    assertEquals([await readText(file), await readText(file)], [null, "on"]);
    assertEquals(kernel.calls.map((call) => call.offset), [0n, 0n, 2n]);
  });
}

scripted("the count of a pending call comes from its completion alone", async (t, kernel) => {
  const { reader } = t.pipe();
  kernel.scriptTransfers();
  const read = readText(reader, 64 * KiB);
  const call = await kernel.call(0);
  await assertPending(read);
  call.complete(STATUS.SUCCESS, "Bac");
  assertEquals(await read, "Bac");
});

scripted("success at once with skip-on-success settles with no packet", async (t, kernel) => {
  const { reader } = t.pipe();
  kernel.scriptTransfers();
  kernel.replies.push((call) => call.succeed("Foo"), (call) => call.succeed("bar"));
  assertEquals([await readText(reader), await readText(reader)], ["Foo", "bar"]);
  assertEquals(t.engine.stats(), { submitted: 2, completed: 2, inFlight: 0 });
});

const packetDue: Record<string, (call: Call) => number> = {
  "success at once": (call) => call.succeed("Foo"),
  "ERROR_MORE_DATA": (call) => call.moreData("Foo"),
};

for (const [name, reply] of Object.entries(packetDue)) {
  scripted(`with no skipping, ${name} keeps its slot until its packet`, async (t, kernel) => {
    const [first, second] = [t.pipe().reader, t.pipe().reader];
    kernel.canSkip = false;
    kernel.scriptTransfers();
    kernel.replies.push(reply);
    const early = readText(first, 3);
    const done = await kernel.call(0);
    await sleep(10);
    const late = readText(second);
    const waiting = await kernel.call(1);
    assertNotEquals(waiting.overlapped, done.overlapped);
    done.post();
    assertEquals(await early, "Foo");
    await assertPending(late);
    waiting.complete(STATUS.SUCCESS, "bar");
    assertEquals(await late, "bar");
    assertEquals(t.engine.stats(), { submitted: 2, completed: 2, inFlight: 0 });
  });
}

scripted("with skip-on-success, ERROR_MORE_DATA settles once, packet or not", async (t, kernel) => {
  const { reader } = t.pipe();
  kernel.scriptTransfers();
  kernel.replies.push((call) => call.moreData("Foo"), (call) => {
    const result = call.moreData("bar");
    call.post();
    return result;
  });
  assertEquals([await readText(reader, 3), await readText(reader, 3)], ["Foo", "bar"]);
  const [count, key, overlapped] = [0, 1, 2].map(() => new BigUint64Array(1));
  win32.GetQueuedCompletionStatus(kernel.port, count, key, overlapped, 0);
  assertEquals(overlapped[0], 0n, "a packet was left for a slot that is free");
  assertEquals(t.engine.stats(), { submitted: 2, completed: 2, inFlight: 0 });
});

scripted("a packet for an operation that is still pending is ignored", async (t, kernel) => {
  const { reader } = t.pipe();
  kernel.scriptTransfers();
  const read = readText(reader);
  const call = await kernel.call(0);
  call.post();
  await assertPending(read);
  call.complete(STATUS.SUCCESS, "Bacon");
  assertEquals(await read, "Bacon");
});

scripted("a read that CancelIoEx does not find resolves with its bytes", async (t, kernel) => {
  const { reader } = t.pipe();
  kernel.scriptTransfers();
  kernel.onCancel = (call) => {
    call.store(STATUS.SUCCESS, "Bacon");
    setTimeout(() => call.post(), 10);
    return false;
  };
  const buffer = new Uint8Array(5);
  assertEquals([await reader.read(buffer, { timeout: 5 }), text(buffer)], [5, "Bacon"]);
});

scripted("a timeout settles only once the cancellation has completed", async (t, kernel) => {
  const { reader } = t.pipe();
  kernel.scriptTransfers();
  const { promise: asked, resolve } = Promise.withResolvers<Call>();
  kernel.onCancel = (call) => (resolve(call), true);
  const read = rejectsWith(reader.read(new Uint8Array(5), { timeout: 5 }), "ETIMEDOUT");
  const call = await asked;
  await assertPending(read);
  call.complete(STATUS.CANCELLED);
  await read;
});

scripted("bytes that a cancelled read has moved are delivered", async (t, kernel) => {
  const { reader } = t.pipe();
  kernel.scriptTransfers();
  kernel.onCancel = (call) => (call.complete(STATUS.CANCELLED, "Ba"), true);
  const buffer = bytes("-----");
  assertEquals([await reader.read(buffer, { timeout: 5 }), text(buffer)], [2, "Ba---"]);
});

const overloads: Record<string, (call: Call) => number> = {
  ERROR_INVALID_USER_BUFFER: (call) => call.fail(1784),
  ERROR_NOT_ENOUGH_MEMORY: (call) => call.fail(8),
  ERROR_WORKING_SET_QUOTA: (call) => call.fail(1453),
  "ERROR_WORKING_SET_QUOTA in its completion": (call) => {
    setTimeout(() => call.complete(STATUS.WORKING_SET_QUOTA));
    return call.pend();
  },
};

for (const [name, refuse] of Object.entries(overloads)) {
  scripted(`after ${name} a read waits for a completion and is tried again`, async (t, kernel) => {
    const file = await t.file("real content");
    const buffers = [new Uint8Array(3), new Uint8Array(3)];
    kernel.scriptTransfers();
    const first = file.readAt(buffers[0], 0);
    const holder = await kernel.call(0);
    let full = true;
    const reply = (call: Call): number => {
      if (full) kernel.replies.push(reply);
      return full ? refuse(call) : call.succeed("bar");
    };
    kernel.replies.push(reply);
    const second = file.readAt(buffers[1], 3);
    await kernel.call(1);
    await assertPending(second);
    full = false;
    holder.complete(STATUS.SUCCESS, "Foo");
    assertEquals([await first, await second, ...buffers.map(text)], [3, 3, "Foo", "bar"]);
  });
}

scripted("a refusal that no completion could cure ends as ENOMEM", async (t, kernel) => {
  const file = await t.file("Bacon");
  kernel.scriptTransfers();
  kernel.replies.push(...Array(1000).fill((call: Call) => call.fail(8)));
  await rejectsWith(readText(file), "ENOMEM");
  assert(kernel.calls.length > 1, "it was not tried again");
});

scripted("a read of a range that another process has locked is EBUSY", async (t, kernel) => {
  const file = await t.file("Bacon");
  kernel.scriptTransfers();
  kernel.replies.push((call) => call.fail(33), (call) => {
    setTimeout(() => call.complete(STATUS.FILE_LOCK_CONFLICT));
    return call.pend();
  }, (call) => call.fail(33));
  const errors = [
    await rejectsWith(readText(file), "EBUSY"),
    await rejectsWith(readText(file), "EBUSY"),
    throwsWith(() => file.readSync(new Uint8Array(1)), "EBUSY"),
  ];
  for (const { errno, message } of errors) {
    assertEquals(errno, 33);
    assertStringIncludes(message, "holds a lock");
  }
});

scripted("a drive with no medium is an error, and dialog boxes are off", async (t, kernel) => {
  const SEM_FAILCRITICALERRORS = 1;
  assertEquals(win32.GetErrorMode() & SEM_FAILCRITICALERRORS, SEM_FAILCRITICALERRORS);
  const file = await t.file("Bacon");
  kernel.scriptTransfers();
  kernel.replies.push((call) => call.fail(21), (call) => {
    setTimeout(() => call.complete(STATUS.NO_MEDIA_IN_DEVICE));
    return call.pend();
  });
  for (let round = 0; round < 2; round++) {
    assertStringIncludes((await rejectsWith(readText(file), "ENOMEDIUM")).message, "no medium");
  }
  kernel.lastError = 21;
  throwsWith(() => openSync(t.path("missing"), { engine: t.engine }), "ENOMEDIUM");
});

scripted("a HANDLE of -1, or with high bits set, passes through unchanged", async (t, kernel) => {
  const { engine } = t;
  // -1 stands for the process itself, so it times out where a handle cut to 32 bits would fail.
  assertEquals(win32.WaitForSingleObject(-1n, 0), 258);
  throwsWith(() => Handle.from(-1, { owned: false, engine }), "EBADF");

  // If it were collected, its HANDLE would be closed.
  await using file = await t.file("Bacon");
  const { native } = file;
  const seen = new Set<bigint>();
  const names = "NtQueryInformationFile NtQueryVolumeInformationFile GetFileType ReadFile " +
    "GetFileInformationByHandleEx SetFilePointerEx CancelIoEx";
  for (const name of names.split(" ")) {
    kernel.replace(name, (real, handle, ...rest) => (seen.add(handle), real(native, ...rest)));
  }
  for (const given of [-1, -1n, 2n ** 64n - 1n, 0xffffffff80000004n, 2 ** 40 + 4, 2n ** 62n + 4n]) {
    seen.clear();
    await using handle = Handle.from(given, { owned: false, engine });
    assertEquals([await readText(handle), handle.native], ["Bacon", given]);
    assertEquals([...seen], [BigInt.asIntN(64, BigInt(given))]);
  }
});

scripted("all 64 bits of an offset reach the OVERLAPPED", async (t, kernel) => {
  const file = await t.file("Bacon");
  kernel.scriptTransfers();
  const offsets = [2 ** 32 - 1, 2 ** 32, 2 ** 53 - 1, 2n ** 62n + 1n];
  for (const offset of offsets) {
    kernel.replies.push((call) => call.succeed("x"));
    await file.readAt(new Uint8Array(1), offset);
  }
  assertEquals(kernel.calls.map((call) => call.offset), offsets.map(BigInt));
});

scripted("completions are collected in batches", async (t, kernel) => {
  const handle = await t.file("Bacon");
  await using queue = new Queue({ engine: t.engine, capacity: 200 });
  kernel.scriptTransfers();
  let dequeues = 0;
  kernel.replace("GetQueuedCompletionStatusEx", (real, ...args) => (dequeues++, real(...args)));
  for (let id = 0; id < 200; id++) {
    queue.add({ id, handle, op: "read", buffer: new Uint8Array(1), offset: id });
  }
  queue.poll();
  for (const call of kernel.calls) call.complete(STATUS.SUCCESS, "x");
  dequeues = 0;
  assertEquals(queue.poll().length, 200);
  assert(dequeues <= 4, `${dequeues} calls for 200 packets`);
});

scripted("a write that extends the file counts as a blocking call", async (t, kernel) => {
  let here = 0;
  kernel.replace("WriteFile", (real, ...args) => (here++, real(...args)));
  const startsHere = async (file: Handle, size: number, offset: number) => {
    const before = here;
    await file.writeAt(new Uint8Array(size), offset);
    return here > before;
  };
  await using strict = new Engine({ backend: "iocp", inlineLimit: 0 });
  const [usual, never] = [
    await t.file(),
    await open(t.create("", "b"), { write: true, engine: strict }),
  ];
  assertEquals(await startsHere(never, 10, 0), false, "with inlineLimit 0");
  assertEquals(await startsHere(never, 10, 0), true, "within the file");
  assertEquals(await startsHere(usual, 10, 0), true, "below the default inlineLimit");
  assertEquals(await startsHere(usual, 512 * KiB, 10), false, "above it");
  assertEquals(await startsHere(usual, 10, 8192 * KiB), false, "after a long gap");
});

scripted("transfers on a compressed file start on another thread", async (t, kernel) => {
  kernel.replace("GetFileInformationByHandleEx", (real, handle, what, answer, size) => {
    const result = real(handle, what, answer, size);
    if (what === 0) answer[33] |= 0x08; // FILE_ATTRIBUTE_COMPRESSED, in a FILE_BASIC_INFO
    return result;
  });
  const file = await t.file("Bacon");
  let here = 0;
  for (const name of ["ReadFile", "WriteFile"]) {
    kernel.replace(name, (real, ...args) => (here++, real(...args)));
  }
  await file.writeAt(bytes("M"), 0);
  assertEquals([await readText(file), here], ["Macon", 0]);
});

scripted("the target of a copy is made sparse only if the source is", async (t, kernel) => {
  const [plain, target] = [await t.file("Bacon"), await t.file("Bacon")];
  kernel.replace("GetFileInformationByHandleEx", (real, handle, what, answer, size) => {
    const result = real(handle, what, answer, size);
    if (what === 0) answer[33] |= 0x02; // FILE_ATTRIBUTE_SPARSE_FILE
    return result;
  });
  const sparse = await open(t.path(), { engine: t.engine });
  const calls: unknown[] = [];
  kernel.replaceOffloaded(t.engine, "DeviceIoControl", async (real, [handle, code]) => {
    const result = await real();
    calls.push([handle, code, result]);
    return result;
  });
  for (const source of [plain, sparse]) {
    const copy = channelOf(source).descriptor.copyTo!(channelOf(target).descriptor, 0, 5, false);
    await coreOf(t.engine).start(copy);
  }
  assertEquals(calls, [[target.native, 0x900c4, 1]]);
});
