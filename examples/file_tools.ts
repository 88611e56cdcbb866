/**
 * A file-tool server, as for an agent. It shows a writable workspace at /work and a read-only
 * directory at /reference, by default this project's docs. Nothing here inspects a path: secrets and
 * `.git` are protected by the Sandbox's rules, and tar-fs runs unchanged on the confined `fs`.
 *
 *     deno run -A examples/file_tools.ts WORKSPACE [PORT] [REFERENCE]
 *     curl 'http://127.0.0.1:8000/list?path=/'
 *     curl 'http://127.0.0.1:8000/read?path=/reference/node_fs.md'
 *     curl --data-binary hello 'http://127.0.0.1:8000/write?path=/work/notes/today'
 *     curl -X POST 'http://127.0.0.1:8000/move?path=/work/notes&to=/work/diary'
 *     tar c src | curl --data-binary @- 'http://127.0.0.1:8000/unpack?path=/work/upload'
 */
import { dirname, resolve } from "node:path";
import { pipeline } from "node:stream/promises";
import { extract } from "tar-fs";
import { confine, type ConfinedFs } from "../fs.ts";
import { Sandbox } from "../mod.ts";
import { runProgram } from "./support/program.ts";
import { serve } from "./support/serve.ts";

/** A tar that is not compressed unpacks to no more than its own size. */
const MAX_BYTES = 4 * 2 ** 20;
const POLICY = { deny: [".env*", "*.pem"], readOnly: [".git"] };
const STATUS_BY_CODE: Record<string, number> = { ENOTCAPABLE: 403, ENOENT: 404, EFBIG: 413 };

interface Call {
  fs: ConfinedFs;
  /** A path from the query. On Windows it gains the drive that tar-fs would give it. */
  argument(name: string): string;
  request: Request;
}

const tooLarge = (): Error => Object.assign(new Error("too large"), { code: "EFBIG" });

async function* bodyOf(request: Request): AsyncGenerator<Uint8Array> {
  let size = 0;
  for await (const chunk of request.body ?? []) {
    if ((size += chunk.length) <= MAX_BYTES) yield chunk;
  }
  // The rest has been read and dropped, so that the client gets the answer.
  if (size > MAX_BYTES) throw tooLarge();
}

/** Fills a temporary name and renames it, so that a failure leaves nothing behind. */
async function stage(fs: ConfinedFs, path: string, fill: (at: string) => Promise<void>) {
  await fs.mkdir(dirname(path), { recursive: true });
  const staging = await fs.mkdtemp(resolve(dirname(path), ".upload-"));
  try {
    await fill(resolve(staging, "content"));
    await fs.rename(resolve(staging, "content"), path);
  } finally {
    await fs.rm(staging, { recursive: true, maxRetries: 3 });
  }
}

const QUERIES: Record<string, (call: Call) => Promise<Response>> = {
  async list({ fs, argument }) {
    const entries = await fs.readdir(argument("path"), { withFileTypes: true });
    return Response.json(entries.map((entry) => entry.name + (entry.isDirectory() ? "/" : "")));
  },
  async read({ fs, argument }) {
    const stats = await fs.stat(argument("path"));
    if (!stats.isFile()) return new Response("not a file", { status: 400 });
    if (stats.size > MAX_BYTES) throw tooLarge();
    // The type keeps a browser from running what a client stored.
    const headers = { "content-type": "application/octet-stream" };
    return new Response(await fs.readFile(argument("path")), { headers });
  },
};

const CHANGES: Record<string, (call: Call) => Promise<void>> = {
  write: ({ fs, argument, request }) =>
    stage(fs, argument("path"), (at) => fs.writeFile(at, bodyOf(request))),
  move: ({ fs, argument }) => fs.rename(argument("path"), argument("to")),
  remove: ({ fs, argument }) => fs.rm(argument("path"), { recursive: true }),
  async unpack({ fs, argument, request }) {
    // It is read first, so that an archive that is too large makes no file at all.
    const chunks = await Array.fromAsync(bodyOf(request));
    const options = { fs, chown: false, readable: true, writable: true };
    await stage(fs, argument("path"), (at) => pipeline(chunks, extract(at, options)));
  },
};

async function respond(fs: ConfinedFs, request: Request): Promise<Response> {
  // A web page can send a POST to loopback, and says so in this header.
  if (request.headers.has("origin")) return new Response(null, { status: 403 });
  const { pathname, searchParams } = new URL(request.url);
  const tools = request.method === "POST" ? CHANGES : QUERIES;
  const name = pathname.slice(1);
  if (!Object.hasOwn(tools, name)) return new Response("no such tool", { status: 404 });
  const argument = (key: string): string => resolve("/", searchParams.get(key) ?? "");
  try {
    return await tools[name]({ fs, argument, request }) ?? new Response(null, { status: 204 });
  } catch (error) {
    // The messages of `confine` show no path of the host.
    const { code = "", message } = error as NodeJS.ErrnoException;
    return new Response(message, { status: STATUS_BY_CODE[code] ?? 400 });
  }
}

await runProgram(async ([workspace, port = "8000", reference]) => {
  if (!workspace) throw new Error("usage: file_tools.ts WORKSPACE [PORT] [REFERENCE]");
  const fs = confine({
    [resolve("/work")]: await Sandbox.open(workspace, { write: true, ...POLICY }),
    [resolve("/reference")]: await Sandbox.open(
      reference ?? new URL("../docs", import.meta.url),
      POLICY,
    ),
  });
  serve(port, (request) => respond(fs, request));
});
