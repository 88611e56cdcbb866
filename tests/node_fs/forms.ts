// Shows the callback and the blocking functions of `confine` as promises, so that one test covers all three.
import { promisify } from "node:util";
import type { ConfinedFs } from "../../fs.ts";

export const FORMS = ["promise", "callback", "blocking"] as const;
export type Form = typeof FORMS[number];

type Call = (...args: unknown[]) => Promise<unknown>;

/** The methods of a FileHandle, and the functions that do the same to a number. */
const BY_NUMBER = {
  ...{ readFile: "readFile", writeFile: "writeFile", truncate: "ftruncate", stat: "fstat" },
  ...{ chmod: "fchmod", utimes: "futimes", close: "close" },
};
const COUNTS = {
  ...{ read: "bytesRead", readv: "bytesRead" },
  ...{ write: "bytesWritten", writev: "bytesWritten" },
};

export function inForm(fs: ConfinedFs, form: Form): ConfinedFs {
  if (form === "promise") return fs;
  const functions = fs as unknown as Record<string, Call>;
  const calls: Record<string, Call> = {};
  for (const name of Object.keys(fs).filter((name) => `${name}Sync` in fs)) {
    calls[name] = form === "callback"
      ? promisify(functions[name]) as Call
      : (...args) => new Promise((resolve) => resolve(functions[`${name}Sync`](...args)));
  }
  const open: Call = async (...args) => {
    const fd = await calls.open(...args);
    const file: Record<PropertyKey, Call> = { [Symbol.asyncDispose]: () => calls.close(fd) };
    for (const [method, name] of Object.entries(BY_NUMBER)) {
      file[method] = (...rest) => calls[name](fd, ...rest);
    }
    for (const [name, count] of Object.entries(COUNTS)) {
      file[name] = async (...rest) => {
        const result = await calls[name](fd, ...rest);
        return form === "blocking" ? { [count]: result } : result;
      };
    }
    return file;
  };
  return { ...fs, ...calls, open } as ConfinedFs;
}
