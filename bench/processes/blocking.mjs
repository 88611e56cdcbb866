// A preload that answers the same calls as the register entry, with their Sync twins. It would block
// on a cache miss, and never lets timers run, so it is the limit and not a design.
// Importing node:fs would fix Deno's named exports before they are replaced.
import process from "node:process";

const fs = process.getBuiltinModule("node:fs"), { promises } = fs;
const resolved = Promise.resolve();

function withCallback(original, sync, applies = () => true) {
  return Object.defineProperties(function (...args) {
    const callback = args.at(-1);
    if (typeof callback !== "function" || !applies(...args)) return original(...args);
    let outcome;
    try {
      outcome = [null, sync(...args.slice(0, -1)), ...sync === fs.readSync ? [args[1]] : []];
    } catch (error) {
      outcome = [error];
    }
    resolved.then(() => callback(...outcome));
  }, Object.getOwnPropertyDescriptors(original));
}

const reading = new Set(), isReading = (fd) => reading.has(fd);
const open = (...args) => {
  const fd = fs.openSync(...args);
  reading.add(fd);
  return fd;
};
const close = (fd) => (reading.delete(fd), fs.closeSync(fd));

for (const name of ["stat", "lstat", "access", "readFile", "readlink", "realpath"]) {
  const sync = fs[`${name}Sync`], original = promises[name];
  fs[name] = withCallback(fs[name], sync);
  promises[name] = (path, ...rest) =>
    typeof path === "string"
      ? new Promise((resolve) => resolve((sync.native ?? sync)(path, ...rest)))
      : original(path, ...rest);
}
fs.realpath.native = withCallback(fs.realpath.native, fs.realpathSync.native);
fs.open = withCallback(fs.open, open, (_, flags) => flags === "r" || flags === 0);
fs.read = withCallback(fs.read, fs.readSync, isReading);
fs.fstat = withCallback(fs.fstat, fs.fstatSync, isReading);
fs.close = withCallback(fs.close, close, isReading);
if (!("Deno" in globalThis)) process.getBuiltinModule("node:module").syncBuiltinESMExports();
