/** One HTTP server over `Deno.serve` and `Bun.serve`. */
import { wholeNumber } from "./program.ts";

type Handler = (request: Request) => Promise<Response>;
interface BunApi {
  serve(
    options: { hostname: string; port: number; development: boolean; fetch: Handler },
  ): { port: number };
}

/** Listens on loopback only, and prints the address. Port 0 picks a free one. */
export function serve(portArgument: string, handler: Handler): void {
  const address = { hostname: "127.0.0.1", port: wholeNumber("PORT", portArgument, 65535) };
  const bun = (globalThis as { Bun?: BunApi }).Bun;
  const { port } = bun
    ? bun.serve({ ...address, development: false, fetch: handler })
    : Deno.serve({ ...address, onListen() {} }, handler).addr;
  console.log(`Listening on http://${address.hostname}:${port}/`);
}
