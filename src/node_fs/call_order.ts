/**
 * Whole-file calls on one path take effect in call order. The library's own whole-file calls keep
 * that order among themselves, but cannot express every flag of `node:fs`. A call with such a flag
 * takes several steps, or goes to the runtime, and this orders it against all the others.
 */
import { AsyncResource } from "node:async_hooks";
import type { Buffer } from "node:buffer";
import process from "node:process";
import { Fifo } from "../base/fifo.ts";
import { abortError } from "./node_errors.ts";
import { Step } from "./steps.ts";

type Path = string | Buffer;

/** What the order needs to know of a file system. */
export interface Paths {
  /** Gives two spellings of one path the same text, which `chdir` does not affect. */
  resolve(path: string): string;
  /** Whether the path leads to a FIFO, a device or a socket. It never rejects. */
  isStream(path: Path): Promise<boolean>;
}

/** The paths of one call. */
export interface Request {
  reads?: Path;
  writes?: Path;
  /**
   * True if the work is one `readFile`, `writeFile` or `copyFile` of the library, made as soon as the work
   * starts. Two such calls need not wait for each other here, because the library orders them.
   */
  inLibrary: boolean;
  signal?: AbortSignal;
}

/** The calls on one path. */
class PathQueue {
  readonly key: string;
  readonly waiting = new Fifo<Claim>();
  /** How many calls have started and not ended. */
  running = 0;
  /** How many of those the library does not order. */
  outside = 0;
  /** How many of those are writes that a read must wait for. */
  writing = 0;
  /**
   * Whether the path is a FIFO, a device or a socket. Calls on one are not ordered, since the running call may
   * be waiting for the next to open the other end. It is looked up when a call first has to wait.
   */
  isStream: boolean | undefined;

  constructor(key: string) {
    this.key = key;
  }

  admits({ call, writes }: Claim): boolean {
    return this.running === 0 || this.isStream === true ||
      (call.inLibrary && this.outside === 0) || (!writes && this.writing === 0);
  }

  /** The first call that still waits. */
  head(): Claim | undefined {
    const { waiting } = this;
    while (waiting.size > 0 && waiting.peek().call.state !== "waiting") waiting.shift();
    return waiting.size > 0 ? waiting.peek() : undefined;
  }
}

/** One call's place in the queue of one path. */
interface Claim {
  readonly call: Call;
  readonly queue: PathQueue;
  readonly path: Path;
  readonly resolved: string;
  readonly writes: boolean;
}

/** A call that the order knows of. Its work hands it back to the methods of {@linkcode CallOrder}. */
export interface Call {
  readonly request: Request;
  state: "waiting" | "running" | "ended";
  inLibrary: boolean;
  readsPass: boolean;
  claims: Claim[] | null;
  start: (() => void) | null;
}

/** Adds a running call to the counts of its queues, or with -1 takes it off. */
function count(call: Call, step: 1 | -1): void {
  for (const { queue, writes } of call.claims ?? []) {
    queue.running += step;
    if (!call.inLibrary) queue.outside += step;
    if (writes && !call.readsPass) queue.writing += step;
  }
}

function mayStart({ claims }: Call): boolean {
  return claims!.every((claim) => claim.queue.head() === claim && claim.queue.admits(claim));
}

/** The order of one file system. */
export class CallOrder {
  readonly #paths: Paths;
  readonly #queues = new Map<string, PathQueue>();
  /**
   * Running calls that are in no queue. As long as every call is `inLibrary`, they are only kept here, which
   * saves resolving their paths. The first other call moves them into the queues.
   */
  readonly #unqueued = new Set<Call>();

  constructor(paths: Paths) {
    this.#paths = paths;
  }

  /** Starts `work`, which must not throw, once the earlier calls that it must follow have ended. */
  async run<Value>(request: Request, work: (call: Call) => Promise<Value>): Promise<Value> {
    const { inLibrary } = request;
    const call: Call = {
      request,
      state: "waiting",
      inLibrary,
      readsPass: false,
      claims: null,
      start: null,
    };
    try {
      if (inLibrary && this.#queues.size === 0) {
        call.state = "running";
        this.#unqueued.add(call);
        return await work(call);
      }
      this.#queueRunning();
      call.claims = this.#claimsOf(call);
      for (const claim of call.claims) claim.queue.waiting.push(claim);
      if (!mayStart(call)) return await this.#wait(call, work);
      call.state = "running";
      count(call, 1);
      return await work(call);
    } finally {
      this.#end(call);
    }
  }

  /** As `run`. The blocking form cannot wait for its turn, and has no place in the order. */
  step<Value>(request: Request, work: (call: Call | null) => Step<Value>): Step<Value> {
    return new Step(() => this.run(request, (call) => work(call).later()), () => work(null).now());
  }

  /** Gives `path`, or its absolute form from the time of the call if there has been a `chdir` while it waited. */
  pathFor<Given extends Path>(call: Call | null, path: Given): Given | string {
    if (!call?.claims || typeof path !== "string") return path;
    const claim = call.claims.find((each) => each.path === path);
    return claim && claim.resolved !== this.#paths.resolve(path) ? claim.resolved : path;
  }

  /** Lets reads go ahead of a write that has opened its file, and now waits for its source. */
  letReadsPass(call: Call): void {
    if (call.state !== "running") return;
    count(call, -1);
    call.readsPass = true;
    count(call, 1);
    this.#startNext(call);
  }

  /**
   * Makes later calls wait until this one ends, so that it can clean up after a failure. It gives false if one
   * of them has already started on the path that this one writes.
   */
  holdOffLater(call: Call): boolean {
    this.#queueRunning();
    count(call, -1);
    call.inLibrary = false;
    count(call, 1);
    return call.claims!.every(({ queue, writes }) => !writes || queue.running === 1);
  }

  #queueRunning(): void {
    for (const call of this.#unqueued) {
      call.claims = this.#claimsOf(call);
      count(call, 1);
      this.#unqueued.delete(call);
    }
  }

  #claimsOf(call: Call): Claim[] {
    const claims: Claim[] = [];
    const { reads, writes } = call.request;
    for (const [path, writing] of [[writes, true], [reads, false]] as const) {
      if (path === undefined) continue;
      const resolved = this.#paths.resolve(path.toString());
      const key = process.platform === "win32" ? resolved.toLowerCase() : resolved;
      if (claims[0]?.queue.key === key) continue;
      let queue = this.#queues.get(key);
      if (!queue) this.#queues.set(key, queue = new PathQueue(key));
      claims.push({ call, queue, path, resolved, writes: writing });
    }
    return claims;
  }

  /**
   * Waits for the call's turn. `work` is then called synchronously, because after an `await` a newer call could
   * have reached the library first.
   */
  #wait<Value>(call: Call, work: (call: Call) => Promise<Value>): Promise<Value> {
    for (const { queue, path } of call.claims!) {
      if (queue.isStream !== undefined) continue;
      queue.isStream = false;
      this.#paths.isStream(path).then((isStream) => {
        queue.isStream = isStream;
        this.#startNext(call);
      });
    }
    return new Promise((resolve, reject) => {
      const { signal } = call.request;
      const abort = (): void => {
        this.#end(call);
        reject(abortError(signal!.reason));
      };
      signal?.addEventListener("abort", abort, { once: true });
      call.start = AsyncResource.bind(() => {
        signal?.removeEventListener("abort", abort);
        resolve(work(call));
      });
    });
  }

  #end(call: Call): void {
    if (call.state === "running") count(call, -1);
    call.state = "ended";
    if (call.claims === null) this.#unqueued.delete(call);
    else this.#startNext(call);
  }

  /** Starts whatever may start now that the queues of `changed` have changed. */
  #startNext(changed: Call): void {
    const due = (changed.claims ?? []).map(({ queue }) => queue);
    for (let queue; (queue = due.pop());) {
      const next = queue.head()?.call;
      if (next && mayStart(next)) {
        next.state = "running";
        count(next, 1);
        due.push(...next.claims!.map((claim) => claim.queue));
        next.start!();
      } else if (!next && queue.running === 0 && this.#queues.get(queue.key) === queue) {
        this.#queues.delete(queue.key);
      }
    }
  }
}
