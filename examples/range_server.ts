/**
 * Serves one file with HTTP range requests. All responses share one Handle, because each `stream`
 * has a position of its own.
 *
 *     deno run -A examples/range_server.ts FILE [PORT]
 *     curl -r 0-99 http://127.0.0.1:8000/
 */
import { type Handle, open } from "../mod.ts";
import { runProgram } from "./support/program.ts";
import { serve } from "./support/serve.ts";

/** `end` is exclusive. */
interface Range {
  start: number;
  end: number;
}

/** Gives nothing for what a server may ignore: a malformed header, or several ranges. */
function parseRange(header: string | null, size: number): Range | undefined {
  const [, first, last] = header?.match(/^bytes=(\d*)-(\d*)$/i) ?? [];
  if (!first) return last ? { start: Math.max(0, size - Number(last)), end: size } : undefined;
  if (!last) return { start: Number(first), end: size };
  if (Number(last) < Number(first)) return undefined;
  return { start: Number(first), end: Math.min(size, Number(last) + 1) };
}

async function respond(file: Handle, { method, headers: asked }: Request): Promise<Response> {
  if (method !== "GET" && method !== "HEAD") {
    return new Response(null, { status: 405, headers: { allow: "GET, HEAD" } });
  }
  const { size } = await file.stat();
  // Ranges apply only to GET. This server sends no validator, so If-Range can never match.
  const range = method === "GET" && !asked.has("if-range")
    ? parseRange(asked.get("range"), size)
    : undefined;
  if (range && range.start >= range.end) {
    return new Response(null, { status: 416, headers: { "content-range": `bytes */${size}` } });
  }

  const { start, end } = range ?? { start: 0, end: size };
  const headers = new Headers({ "accept-ranges": "bytes", "content-length": `${end - start}` });
  if (range) headers.set("content-range", `bytes ${start}-${end - 1}/${size}`);
  const body = method === "GET" ? file.stream({ offset: start, length: end - start }) : null;
  return new Response(body, { status: range ? 206 : 200, headers });
}

await runProgram(async ([path, port = "8000"]) => {
  if (!path) throw new Error("usage: range_server.ts FILE [PORT]");
  const file = await open(path);
  if (!(await file.stat()).isFile) throw new Error(`${path} is not a regular file`);
  serve(port, (request) => respond(file, request));
});
