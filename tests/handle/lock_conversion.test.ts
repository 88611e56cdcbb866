import { open } from "../../mod.ts";
import { type BackendScratch, eachBackend } from "../support/harness.ts";
import { assertPending, rejectsWith, throwsWith } from "../support/io.ts";

const another = (t: BackendScratch) =>
  open(t.path(), { read: true, write: true, engine: t.engine });
const range = { offset: 10, length: 5 };
const [shared, exclusive] = [{ ...range, shared: true, timeout: 0 }, { ...range, timeout: 0 }];

eachBackend("a lock is converted both ways, and is one lock afterwards", async (t) => {
  const [file, other] = [await t.file(), await another(t)];
  await file.lock(shared);
  await file.lock({ ...exclusive, convert: true });
  await file.lock({ ...exclusive, convert: true });
  await rejectsWith(other.lock(shared), "ETIMEDOUT");
  const reader = other.lock({ ...shared, timeout: -1 });
  await assertPending(reader);
  await file.lock({ ...shared, convert: true });
  await reader;
  await other.unlock(range);
  await rejectsWith(other.lock(exclusive), "ETIMEDOUT");
  await file.unlock(range);
  await other.lock(exclusive);
});

eachBackend("an upgrade that fails leaves the shared lock", async (t) => {
  const [file, other] = [await t.file(), await another(t)];
  await Promise.all([file.lock(shared), other.lock(shared)]);
  await rejectsWith(file.lock({ ...range, convert: true, timeout: 20 }), "ETIMEDOUT");
  await rejectsWith(file.lock({ offset: 10, length: 4, convert: true }), "EINVAL");
  await rejectsWith(file.lock(exclusive), "EINVAL");
  await other.unlock(range);
  await rejectsWith(other.lock(exclusive), "ETIMEDOUT");
  await file.unlock(range);
  await other.lock({ ...exclusive, convert: true });
});

eachBackend("an upgrade does not queue behind a waiter that its own lock holds up", async (t) => {
  const [file, reader, writer] = [await t.file(), await another(t), await another(t)];
  await Promise.all([file.lock(shared), reader.lock(shared)]);
  const waiter = writer.lock(range);
  await assertPending(waiter);
  const upgrade = file.lock({ ...range, convert: true });
  await assertPending(upgrade);
  await reader.unlock(range);
  // On Windows the waiter can slip in while the upgrade has let go.
  await Promise.race([upgrade.catch(() => waiter), waiter]);
  await Promise.allSettled([file.close(), writer.close(), upgrade, waiter]);
});

eachBackend("lockSync times out, converts, and shares its locks with lock", async (t) => {
  const [file, other] = [await t.file(), await another(t)];
  file.lockSync(shared);
  await other.lock(shared);
  throwsWith(() => file.lockSync({ ...range, convert: true, timeout: 20 }), "ETIMEDOUT");
  other.unlockSync(range);
  file.lockSync({ ...range, convert: true });
  other.defaultTimeout = 0;
  throwsWith(() => other.lockSync(), "ETIMEDOUT");
  throwsWith(() => other.unlockSync(), "EINVAL");
  await file.unlock(range);
  other.lockSync();
});
