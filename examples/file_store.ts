/**
 * Stores and serves files under one directory, by names that clients choose. Nothing here inspects
 * a name: the Sandbox refuses whatever would lead out.
 *
 *     deno run -A examples/file_store.ts DIRECTORY [PORT]
 *     curl -T README.md http://127.0.0.1:8000/notes/readme
 *     curl http://127.0.0.1:8000/notes/readme
 *     curl -X DELETE http://127.0.0.1:8000/notes/readme
 */
import { posix } from "node:path";
import { IoError, Sandbox } from "../mod.ts";
import { runProgram } from "./support/program.ts";
import { serve } from "./support/serve.ts";

const MAX_UPLOAD_BYTES = 64 * 2 ** 20;
const STATUS_BY_CODE: Record<string, number> = {
  EINVAL: 400,
  ENOTCAPABLE: 403,
  EACCES: 403,
  ENOENT: 404,
  ENOTDIR: 404,
  ELOOP: 404,
  EEXIST: 409,
  EISDIR: 409,
  ENOTEMPTY: 409,
  ENAMETOOLONG: 414,
  ENOSPC: 507,
};

const reply = (status: number): Response => new Response(null, { status });

async function get(store: Sandbox, name: string): Promise<Response> {
  const file = await store.open(name, { timeout: 5000 }); // Opening a FIFO could wait for ever.
  if (!(await file.stat()).isFile) return file.close().then(() => reply(409));
  // The stream closes the file. The type keeps a browser from running what a client stored.
  return new Response(file.readable, { headers: { "content-type": "application/octet-stream" } });
}

async function put(store: Sandbox, name: string, request: Request): Promise<Response> {
  if (request.headers.has("transfer-encoding")) return reply(411);
  if (Number(request.headers.get("content-length")) > MAX_UPLOAD_BYTES) return reply(413);
  const content = new Uint8Array(await request.arrayBuffer());
  // Atomic, so that a reader gets the old content or the new, never a mix.
  const write = (): Promise<void> => store.writeFile(name, content, { atomic: true });
  await write().catch(async (error) => {
    if (error.code !== "ENOENT") throw error;
    await store.mkdir(posix.dirname(name), { recursive: true });
    await write();
  });
  return reply(204);
}

async function respond(store: Sandbox, request: Request): Promise<Response> {
  try {
    const name = decodeURIComponent(new URL(request.url).pathname.slice(1));
    if (request.method === "GET") return await get(store, name);
    if (request.method === "PUT") return await put(store, name, request);
    if (request.method === "DELETE") return await store.remove(name).then(() => reply(204));
    return new Response(null, { status: 405, headers: { allow: "GET, PUT, DELETE" } });
  } catch (error) {
    // Only a status goes back, since messages name paths. A NUL in a name is a TypeError.
    if (error instanceof URIError || error instanceof TypeError) return reply(400);
    if (error instanceof IoError && error.code in STATUS_BY_CODE) {
      return reply(STATUS_BY_CODE[error.code]);
    }
    console.error(error);
    return reply(500);
  }
}

await runProgram(async ([directory, port = "8000"]) => {
  if (!directory) throw new Error("usage: file_store.ts DIRECTORY [PORT]");
  const store = await Sandbox.open(directory, { write: true });
  serve(port, (request) => respond(store, request));
});
