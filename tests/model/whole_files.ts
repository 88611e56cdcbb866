// Whole-file calls on a few names, and what the contract lets the files hold after each outcome.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { join } from "node:path";
import * as io from "../../mod.ts";
import { KiB, pattern } from "../support/data.ts";
import type { Random } from "../support/random.ts";

const NAMES = ["a", "b", "c"] as const;
type Name = typeof NAMES[number];

/** One character for each byte, or null for a file that is not there. */
type Content = string | null;
type State = Record<Name, Content>;

export interface Call {
  type: "read" | "write" | "copy";
  way: "path" | "sandbox" | "blocking";
  name: Name;
  source: Name;
  data: Uint8Array;
  options: io.WriteFileOptions;
}

export interface Outcome {
  error?: io.IoError;
  /** What a read gave, or what a copy that failed has left. */
  found?: Content;
}

const PATTERN = pattern(400 * KiB);
/** Both sides of a page, and of the most that one chain moves. */
const EDGES = [0, 1, 4 * KiB, 240 * KiB, 240 * KiB + 1, 240 * KiB + 2, 300 * KiB];

const textOf = (bytes: Uint8Array) =>
  Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("latin1");

export function randomCall(random: Random): Call {
  const type = random.pick(["read", "write", "write", "copy"] as const);
  const name = random.pick(NAMES);
  const size = random.chance(0.25) ? random.pick(EDGES) : random.between(1, 9000);
  const start = random.between(0, 100 * KiB);
  const atomic = random.chance(0.15);
  const write = {
    atomic,
    append: !atomic && random.chance(0.25),
    flush: random.chance(0.05),
    ...random.chance(0.2) && random.pick([{ create: false }, { createNew: true }]),
  };
  return {
    type,
    way: random.pick(["path", "path", "sandbox", "sandbox", "blocking"] as const),
    name,
    source: random.pick(NAMES.filter((other) => other !== name)),
    data: PATTERN.subarray(start, start + size),
    options: type === "write" ? write : type === "copy" ? { atomic } : {},
  };
}

/** The error that the files themselves call for. */
function refusalOf(state: State, { type, name, source, options }: Call): string | null {
  if (type !== "write") return state[type === "read" ? name : source] === null ? "ENOENT" : null;
  if (state[name] === null) return options.create === false ? "ENOENT" : null;
  return options.createNew ? "EEXIST" : null;
}

/** What the call's file may hold afterwards. There is nothing if the outcome cannot come of this state. */
function contentsAfter(state: State, call: Call, { error, found }: Outcome): Content[] {
  const { type, name, options } = call;
  const [old, refusal] = [state[name], refusalOf(state, call)];
  if (error?.code === "ENOENT" || error?.code === "EEXIST") {
    return error.code === refusal ? [old] : [];
  }
  if (refusal) return error ? [old] : [];
  if (type === "read") return error || found === old ? [old] : [];
  const kept = options.append ? old ?? "" : "";
  const data = type === "copy" ? state[call.source]! : textOf(call.data);
  if (!error) return [kept + data];
  if (options.atomic) return [old, data];
  if (type === "copy") return [old, "", ...found && data.startsWith(found) ? [found] : []];
  if (error.syscall === "close" || error.syscall === "sync") return [kept + data];
  const part = kept + data.slice(0, error.bytesTransferred);
  return error.bytesTransferred > 0 ? [part] : [old, part];
}

export class Folder {
  readonly #calls: [Call, Outcome][] = [];
  readonly #dir: string;
  readonly #engine: io.Engine;
  readonly #sandbox: io.Sandbox;
  readonly #start: State;

  /** It starts with "a" and "b" there, and "c" missing. */
  constructor(dir: string, engine: io.Engine) {
    for (const name of fs.readdirSync(dir)) fs.rmSync(join(dir, name));
    fs.writeFileSync(join(dir, "a"), PATTERN.subarray(1, 5000));
    fs.writeFileSync(join(dir, "b"), PATTERN.subarray(2, 100));
    [this.#dir, this.#engine] = [dir, engine];
    this.#sandbox = io.Sandbox.openSync(dir, { write: true, engine });
    this.#start = this.#state();
  }

  #content(name: Name): Content {
    const path = join(this.#dir, name);
    return fs.existsSync(path) ? textOf(fs.readFileSync(path)) : null;
  }

  #state(): State {
    return Object.fromEntries(NAMES.map((name) => [name, this.#content(name)])) as State;
  }

  #make({ type, way, name, source, data, options }: Call): Promise<unknown> | unknown {
    const ending = way === "blocking" ? "Sync" : "";
    const sandbox = this.#sandbox;
    const at = (name: Name) => join(this.#dir, name);
    const given = { ...options, engine: this.#engine };
    if (type === "read") {
      return way === "path"
        ? io.readFile(at(name), given)
        : sandbox[`readFile${ending}`](name, options);
    }
    if (type === "write") {
      return way === "path"
        ? io.writeFile(at(name), data, given)
        : sandbox[`writeFile${ending}`](name, data, options);
    }
    return way === "path"
      ? io.copyFile(at(source), at(name), given)
      : sandbox[`copyFile${ending}`](source, name, options);
  }

  /** No call may be pending before a blocking one, or start while a copy is that may fail half way. */
  async call(call: Call): Promise<Outcome> {
    const outcome: Outcome = {};
    this.#calls.push([call, outcome]);
    try {
      const value = await this.#make(call);
      if (value) outcome.found = textOf(value as Uint8Array);
    } catch (error) {
      if (!(error instanceof io.IoError)) throw error;
      outcome.error = error;
      if (call.type === "copy") outcome.found = this.#content(call.name);
    }
    return outcome;
  }

  close(): Promise<void> {
    return this.#sandbox.close();
  }

  /** Checks that the outcomes and the files can have come of the calls, one by one in their order. */
  verify(): void {
    const same = (one: State, other: State) => NAMES.every((name) => one[name] === other[name]);
    let states = [this.#start];
    for (const [index, [call, outcome]] of this.#calls.entries()) {
      states = states
        .flatMap((state) =>
          contentsAfter(state, call, outcome).map((content) => ({ ...state, [call.name]: content }))
        )
        .filter((state, at, all) => all.findIndex((other) => same(state, other)) === at);
      assert(states.length > 0, `call ${index} cannot end so:\n${this.#history()}`);
    }
    const found = this.#state();
    const sizes = NAMES.map((name) => found[name]?.length);
    assert(
      states.some((state) => same(state, found)),
      `wrong files, of ${sizes} bytes:\n${this.#history()}`,
    );
  }

  #history(): string {
    return this.#calls.map(([{ data, ...call }, { error, found }], index) =>
      `${index}: ${JSON.stringify(call)} of ${data.length}: ${error ?? "done"} ${
        error?.bytesTransferred ?? found?.length
      }`
    ).join("\n");
  }
}
