// Full disks, resource limits and lost privileges, each on a child process.
import { chmodSync, writeFileSync } from "node:fs";
import { MiB } from "../support/data.ts";
import { eachBackend } from "../support/harness.ts";
import { linuxOnly } from "../support/platform.ts";
import { needsNamespaces, withSmallDisk } from "./mounts.ts";
import { asRoot, needsRoot } from "./needs.ts";
import { HELPERS } from "./script.ts";

eachBackend(
  "a disk that fills gives ENOSPC and the exact count, and the handle still works",
  (t) =>
    t.run(
      `
    for (const inlineLimit of [0, Infinity]) {
      await using own = new io.Engine({ backend: engine.backend, inlineLimit });
      fs.writeFileSync("small/ballast", pattern(256 * KiB));
      const file = await io.open("small/file", { write: true, createNew: true, engine: own });
      await file.write(pattern(100));
      const [full] = await Promise.all([
        rejectsWith(file.write(pattern(3 * MiB, 100)), "ENOSPC"),
        rejectsWith(file.write(bytes("behind")), "ECANCELED"),
        rejectsWith(file.sync(), "ENOSPC"),
      ]);
      const size = 2 * MiB - 256 * KiB;
      assert.equal(full.bytesTransferred, size - 100);
      assert.equal(throwsWith(() => file.writeAtSync(pattern(20, size - 7), size - 7), "ENOSPC").bytesTransferred, 7);
      await rejectsWith(file.allocate(0, 3 * MiB), "ENOSPC");
      fs.rmSync("small/ballast");
      await file.write(pattern(1000, size));
      await file.sync();
      assertBytes(fs.readFileSync("small/file"), pattern(size + 1000));
      fs.rmSync("small/file");
    }`,
      withSmallDisk(t, 2 * MiB),
    ),
  needsNamespaces,
);

eachBackend("an atomic write or copy to a disk that fills leaves the old content", (t) =>
  t.run(
    `
    fs.writeFileSync("small/file", "old");
    fs.writeFileSync("large", pattern(2 * MiB));
    await rejectsWith(io.writeFile("small/file", pattern(2 * MiB), { atomic: true, engine }), "ENOSPC");
    await rejectsWith(io.copyFile("large", "small/file", { atomic: true, engine }), "ENOSPC");
    assert.deepEqual([fs.readdirSync("small"), fs.readFileSync("small/file", "utf8")], [["file"], "old"]);`,
    withSmallDisk(t, MiB),
  ), needsNamespaces);

eachBackend(
  "the file size limit gives EFBIG and the exact count, and no signal kills",
  (t) =>
    t.run(`${HELPERS}
    for (const inlineLimit of [0, Infinity]) {
      await using own = new io.Engine({ backend: engine.backend, inlineLimit });
      const file = await io.open("file", { write: true, create: true, truncate: true, engine: own });
      setLimit("FSIZE", 100_001);
      assert.equal((await rejectsWith(file.write(pattern(200_000)), "EFBIG")).bytesTransferred, 100_001);
      assert.equal((await rejectsWith(file.writeAt(pattern(1), 100_001), "EFBIG")).bytesTransferred, 0);
      await rejectsWith(file.truncate(200_000), "EFBIG");
      await rejectsWith(file.allocate(0, 200_000), "EFBIG");
      setLimit("FSIZE", "max");
      await file.write(pattern(10, 100_001));
      assertBytes(fs.readFileSync("file"), pattern(100_011));
    }`),
  linuxOnly,
);

eachBackend(
  "with no descriptor left, calls give EMFILE and open handles still work",
  (t) =>
    t.run(`${HELPERS}
    fs.writeFileSync("file", "Bacon");
    const file = await io.open("file", { read: true, write: true, engine });
    const { reader, writer } = io.pipe({ engine });
    setLimit("NOFILE", 3);
    await rejectsWith(io.open("file", { engine }), "EMFILE");
    await rejectsWith(io.open("new", { write: true, create: true, engine }), "EMFILE");
    throwsWith(() => io.pipe({ engine }), "EMFILE");
    await file.writeAt(pattern(MiB), 0);
    await file.sync();
    await file.truncate(5);
    const read = readText(reader);
    await assertPending(read);
    await writer.write(bytes("Foobar"));
    assert.equal(await read, "Foobar");
    setLimit("NOFILE", "max");
    assertBytes(await io.readFile("file", { engine }), pattern(5));`),
  linuxOnly,
);

const NOBODY = 65534;

eachBackend("after privileges are dropped, opens use the new identity", (t) => {
  chmodSync(t.dir, 0o777);
  writeFileSync(t.path("secret"), "Bacon", { mode: 0o600 });
  return t.run(
    `${HELPERS}
    // Every thread that opens files is started while the process is still root.
    const early = await io.open("secret", { read: true, write: true, create: true, engine });
    await rejectsWith(io.open("missing/file", { write: true, create: true, engine }), "ENOENT");
    await early.sync();
    c("setgroups", 0, 0);
    c("setgid", ${NOBODY});
    c("setuid", ${NOBODY});
    await rejectsWith(io.open("secret", { engine }), "EACCES");
    await rejectsWith(io.open("secret", { write: true, create: true, truncate: true, engine }), "EACCES");
    await rejectsWith(io.readFile("secret", { engine }), "EACCES");
    throwsWith(() => io.openSync("secret", { engine }), "EACCES");
    await io.writeFile("new", "Foobar", { engine });
    const { uid, gid } = fs.statSync("new");
    assert.deepEqual([uid, gid], [${NOBODY}, ${NOBODY}]);
    assert.equal(await readText(early), "Bacon");`,
    asRoot,
  );
}, needsRoot);

eachBackend("a sync rejects after a failed writeAt of the same tick", (t) =>
  t.run(`${HELPERS}
    const file = await io.open("file", { write: true, create: true, engine });
    setLimit("FSIZE", 100);
    await Promise.all([rejectsWith(file.writeAt(pattern(10), 200), "EFBIG"), rejectsWith(file.sync(), "EFBIG")]);
    setLimit("FSIZE", "max");`), linuxOnly);
