/**
 * Options that Deno, `node:fs` or another of the library's calls defines, and that a call cannot
 * honour. Ignoring one would silently give another result, so it is refused. A key with a value that
 * none of them defines is the program's own.
 */
import { builtin } from "./globals.ts";

type Options = Record<string, unknown>;

/** For each key: whether a value would change the result, and what to use in its place. */
type Rules = Record<string, [changes: (value: unknown, options: Options) => boolean, use: string]>;

/** Values that a caller may mean as a boolean. The calls heed only real booleans, and would ignore these. */
const looksTrue = (value: unknown): boolean => value === 1 || value === "true";
const looksFalse = (value: unknown): boolean => value === 0 || value === "false";
const isTrue = (value: unknown): boolean => value === true || looksTrue(value);
const isFalse = (value: unknown): boolean => value === false || looksFalse(value);
const isFunction = (value: unknown): boolean => typeof value === "function";

const UTF8 = /^utf-?8$/i;
const OTHER_ENCODING = /^(?:ascii|base64|base64url|binary|hex|latin1|ucs-?2|utf-?16le)$/i;
const matches = (pattern: RegExp, value: unknown): boolean =>
  typeof value === "string" && pattern.test(value);
const isFlag = (value: unknown): boolean =>
  typeof value === "number" || matches(/^(?:[rwa][sx]?|[sx][rwa])\+?$/, value);

/** Whether a `flag` asks for something other than what the call's own options do. */
function changesWrite(flag: unknown, { append, createNew }: Options): boolean {
  const same = `${append ? "a" : "w"}${createNew ? "x" : ""}`;
  return isFlag(flag) && flag !== same && flag !== `${same}+`;
}

/** The `O_` flags that ask for more than access, each with the option of `open` that gives the same. */
const OPEN_BITS: Record<string, string | null> = {
  O_APPEND: "append",
  O_CREAT: "create",
  O_EXCL: "createNew",
  O_TRUNC: "truncate",
  O_DIRECT: "direct",
  O_DSYNC: "dsync",
  O_SYNC: null,
  O_NOFOLLOW: null,
  O_DIRECTORY: null,
};

/** Whether a number has one of those flags, and the options do not. Its other bits may be the program's own. */
function addsBits(bits: number, options: Options): boolean {
  const { constants } = builtin<{ constants: Record<string, number | undefined> }>("node:fs");
  return Object.entries(OPEN_BITS).some(([name, option]) =>
    (bits & (constants[name] ?? 0)) !== 0 && !(option && options[option])
  );
}

/** Whether the flags of `node:fs` would open the file in another way than these options do. */
function changesOpen(flags: unknown, options: Options): boolean {
  if (!isFlag(flags)) return false;
  const { append, createNew, direct, dsync, truncate } = options;
  const [create, write] = [options.create || createNew, options.write || append];
  if (typeof flags === "number") {
    return addsBits(flags, { append, create, createNew, direct, dsync, truncate });
  }
  const has = (letters: RegExp): boolean => matches(letters, flags);
  return (has(/s/) && Boolean(write)) || [
    [has(/[r+]/), options.read ?? !write],
    [has(/[wa+]/), write],
    [has(/a/), append],
    [has(/[wa]/), create],
    [has(/x/), createNew],
    // A file that must be new is empty anyway.
    [has(/w/) && !createNew, truncate && !createNew],
  ].some(([asked, given]) => asked !== Boolean(given));
}

const changesRead = (flag: unknown): boolean =>
  isFlag(flag) && flag !== 0 && !matches(/^s?r/, flag);

/** `flags` is the spelling of `open` and of the streams of `node:fs`, and `flag` that of its whole-file calls. */
function changesWriteFlags(flags: unknown, options: Options): boolean {
  if (typeof flags !== "number") return changesWrite(flags, options);
  const { append, createNew } = options;
  return addsBits(flags, {
    append,
    createNew,
    create: options.create !== false,
    truncate: !append,
  });
}

const isOpenToWrite = ({ write, append }: Options): boolean => write === true || append === true;

const OPEN_MODE = "read, write, append, create, createNew and truncate";
const FROM_STREAM = "writeFile with the source's readable stream";

const WHOLE_FILE: Rules = { direct: [isTrue, "open with direct, and the handle's calls"] };

const READ: Rules = {
  ...WHOLE_FILE,
  flag: [changesRead, "open"],
  flags: [(flags) => typeof flags === "number" ? addsBits(flags, {}) : changesRead(flags), "open"],
  create: [isTrue, "open"],
  createNew: [isTrue, "open"],
  truncate: [isTrue, "open"],
  onProgress: [isFunction, "the handle's readable stream"],
};

const WRITE: Rules = {
  ...WHOLE_FILE,
  flag: [changesWrite, "append, create and createNew"],
  flags: [changesWriteFlags, "append, create and createNew"],
  create: [looksFalse, "create: false"],
  createNew: [looksTrue, "createNew: true"],
  dsync: [
    (value, { atomic, flush }) => isTrue(value) && atomic !== true && flush !== true,
    "flush",
  ],
  flush: [looksTrue, "flush: true"],
  overwrite: [
    (value, { append, createNew }) => isFalse(value) && !append && !createNew,
    "createNew",
  ],
  truncate: [
    (value, { append }) => append === true ? isTrue(value) : isFalse(value),
    "append, or open",
  ],
  onProgress: [isFunction, "copyFile, or a stream as the data"],
};

const RULES = {
  open: {
    atomic: [isTrue, "writeFile with atomic"],
    connect: [looksFalse, "connect: false"],
    flag: [changesOpen, OPEN_MODE],
    flags: [changesOpen, OPEN_MODE],
    flush: [(value, options) => isTrue(value) && isOpenToWrite(options), "the handle's sync"],
    overwrite: [
      (value, { write, append, createNew }) =>
        isFalse(value) && write === true && !append && !createNew,
      "createNew",
    ],
  },
  readFile: {
    ...READ,
    encoding: [(name) => matches(UTF8, name) || matches(OTHER_ENCODING, name), "readTextFile"],
  },
  readTextFile: {
    ...READ,
    encoding: [(name) => matches(OTHER_ENCODING, name), "readFile, and decode the bytes"],
  },
  writeFile: WRITE,
  "writeFile of text": {
    ...WRITE,
    encoding: [(name) => matches(OTHER_ENCODING, name), "Buffer.from(text, encoding) as the data"],
  },
  copyFile: {
    ...WHOLE_FILE,
    append: [isTrue, FROM_STREAM],
    create: [isFalse, FROM_STREAM],
    createNew: [isTrue, FROM_STREAM],
    dsync: [(value, { atomic }) => isTrue(value) && atomic !== true, "atomic"],
    errorOnExist: [(value, { force }) => isTrue(value) && !isTrue(force), FROM_STREAM],
    flag: [changesWriteFlags, FROM_STREAM],
    flags: [changesWriteFlags, FROM_STREAM],
    flush: [(value, { atomic }) => isTrue(value) && atomic !== true, "atomic"],
    overwrite: [isFalse, FROM_STREAM],
    truncate: [isFalse, "open"],
    mode: [(mode) => typeof mode === "number", FROM_STREAM],
  },
} satisfies Record<string, Rules>;

function refusal(call: string, key: string, value: unknown, use: string): TypeError {
  const shown = typeof value === "function" ? key : `${key}: ${String(value)}`;
  return new TypeError(`${call} does not take ${shown}. Use ${use}`);
}

function applyRule(call: keyof typeof RULES, key: string, options: Options): void {
  const [[changes, use], value] = [(RULES[call] as Rules)[key], options[key]];
  if (changes(value, options)) throw refusal(call, key, value, use);
}

export function refuseForeignOptions(call: keyof typeof RULES, given: object): void {
  const [rules, options] = [RULES[call], given as Options];
  for (const key in options) if (Object.hasOwn(rules, key)) applyRule(call, key, options);
  if (Object.getPrototypeOf(options) === Object.prototype) return;
  // `for...in` does not see the getters of a class, so each rule's key is read too. A method with such a name
  // is not meant as an option.
  for (const key in rules) if (!isFunction(options[key])) applyRule(call, key, options);
}

/** Refuses `position`, by which `read` and `write` of `node:fs` choose a place in the file. */
export function refuseNodePosition(options: object | undefined, call: string): void {
  const position = (options as Options | undefined)?.position;
  if ((typeof position === "number" || typeof position === "bigint") && position >= 0) {
    throw refusal(call, "position", position, "readAt or writeAt");
  }
}

/** Refuses `position`, and also the `offset` and `length` by which `node:fs` chooses a part of the buffer. */
export function refuseNodeRange(options: object, call: string, buffer: Uint8Array): void {
  refuseNodePosition(options, call);
  const { offset, length } = (options ?? {}) as Options;
  if (typeof offset === "number" && offset !== 0) {
    throw refusal(call, "offset", offset, "subarray for a part of the buffer");
  }
  if (typeof length === "number" && length !== buffer?.length) {
    throw refusal(call, "length", length, "subarray for a part of the buffer");
  }
}
