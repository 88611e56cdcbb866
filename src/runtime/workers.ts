/** Starting a thread that runs JavaScript. None of them keeps the process alive. */
import { builtin, globals } from "../base/globals.ts";
import type { Workers } from "./runtime.ts";

interface NodeWorker {
  unref(): void;
  on(event: "message" | "error", listener: () => void): void;
}

interface WebWorker extends Record<symbol, (referenced: boolean) => void> {
  postMessage(data: unknown): void;
  onmessage(): void;
  onerror(event: { preventDefault(): void }): void;
}

const host = globalThis as unknown as {
  Worker: { prototype: WebWorker; new (url: string, options: object): WebWorker };
  navigator?: { hardwareConcurrency?: number };
};

const dataUrl = (source: string): string => `data:text/javascript,${encodeURIComponent(source)}`;

let cores: number | undefined;

export function coreCount(): number {
  return cores ??= host.navigator?.hardwareConcurrency ?? 2;
}

/** Through `node:worker_threads`. `execArgv` replaces the program's own command-line flags. */
export function nodeWorker(execArgv?: () => string[]): Workers["start"] {
  return (source, data, onMessage, onFailure) => {
    const { Worker } = builtin<{ Worker: new (url: URL, options: object) => NodeWorker }>(
      "node:worker_threads",
    );
    const program =
      `const { workerData, parentPort } = process.getBuiltinModule("node:worker_threads");
      ${source}(workerData, (message) => parentPort.postMessage(message));`;
    const url = new (globals.URL())(dataUrl(program));
    const worker = new Worker(url, { execArgv: execArgv?.(), workerData: data });
    worker.on("message", onMessage);
    worker.on("error", onFailure);
    worker.unref();
  };
}

/**
 * Deno's web Worker starts five times as fast as that of `node:worker_threads`, but has no public way to
 * let the process exit. Its private method for that is found by what it does. Without it, this gives null.
 */
export function denoWebWorker(): Workers["start"] | null {
  const prototype = host.Worker?.prototype ?? {};
  const setReferenced = Object.getOwnPropertySymbols(prototype)
    .find((key) => String(prototype[key]).includes("unrefOpPromise"));
  if (!setReferenced) return null;
  return (source, data, onMessage, onFailure) => {
    const program = `onmessage = ({ data }) => { ${source}(data, postMessage); close(); };`;
    const worker = new host.Worker(dataUrl(program), { type: "module" });
    worker.onmessage = onMessage;
    worker.onerror = (event) => (event.preventDefault(), onFailure());
    worker.postMessage(data);
    worker[setReferenced](false);
  };
}
