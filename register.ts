/**
 * A preload that speeds up a program and its packages with no change of code. A call of `node:fs` or
 * `node:fs/promises` that the kernel's caches can answer is answered without a thread, and any other
 * goes to the function that was there before.
 *
 * ```sh
 * node --import @overlapped/io/register app.js
 * bun --preload @overlapped/io/register app.js
 * deno run -A --preload ./node_modules/@overlapped/io/register.js app.js
 * ```
 *
 * @module
 */
import { install } from "./src/register/install.ts";

install();
