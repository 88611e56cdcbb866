/** Puts terminals into raw mode, and back when their handles close or the program ends. */
import { wrongType } from "../base/arguments.ts";
import { builtin } from "../base/globals.ts";
import type { Channel } from "../engine/channel.ts";
import type { TerminalMode } from "../os/devices.ts";
import { runtime } from "../runtime/current.ts";
import { timers } from "../runtime/timers.ts";
import { devicesOf } from "./devices.ts";

interface RawTerminal {
  readonly before: TerminalMode;
  readonly raw: TerminalMode;
  readonly holders: Set<Channel>;
}

/**
 * All handles of one terminal share an entry. Otherwise a second handle would find the terminal raw
 * already, and would later "restore" it to raw mode.
 */
const rawTerminals = new Map<string, RawTerminal>();

function trySetMode({ descriptor, scheduler }: Channel, mode: TerminalMode): void {
  try {
    scheduler.backend.system.devices!.setMode(descriptor, mode);
  } catch {
    // A terminal that has hung up has no mode any more.
  }
}

/** Newest first, since /dev/tty may be another name for one of the others. */
function setAll(which: "before" | "raw"): void {
  for (const terminal of [...rawTerminals.values()].reverse()) {
    const [holder] = terminal.holders;
    trySetMode(holder, terminal[which]);
  }
}

const onExit = (): void => setAll("before");

/**
 * Deno emits no `exit` event when it dies of an uncaught error, so the modes are restored here. If
 * another listener handles the error, the program reaches the next turn, and raw mode is set again.
 */
function onUncaught(): void {
  setAll("before");
  timers.nextTurn(() => setAll("raw"));
}

function watchForEnd(on: boolean): void {
  type Listen = (event: string, listener: () => void) => void;
  builtin<Record<string, Listen>>("node:process")[on ? "on" : "off"]("exit", onExit);
  for (const event of runtime.name === "deno" ? ["error", "unhandledrejection"] : []) {
    (globalThis as unknown as Record<string, Listen>)
      [on ? "addEventListener" : "removeEventListener"](event, onUncaught);
  }
}

function forget(key: string): void {
  for (const holder of rawTerminals.get(key)!.holders) holder.beforeClose = null;
  rawTerminals.delete(key);
  if (rawTerminals.size === 0) watchForEnd(false);
}

export function setRaw(channel: Channel, raw: boolean): void {
  if (typeof raw !== "boolean") throw wrongType("raw", "a boolean", raw);
  const [devices, { descriptor }] = [devicesOf(channel, "setRaw"), channel];
  const { key, mode } = devices.terminal(descriptor);
  const known = rawTerminals.get(key);
  if (!raw) {
    if (!known) return;
    devices.setMode(descriptor, known.before);
    return forget(key);
  }
  const terminal = known ??
    { before: mode, raw: devices.rawMode(mode), holders: new Set<Channel>() };
  devices.setMode(descriptor, terminal.raw);
  if (rawTerminals.size === 0) watchForEnd(true);
  rawTerminals.set(key, terminal);
  terminal.holders.add(channel);
  channel.beforeClose = () => {
    terminal.holders.delete(channel);
    if (terminal.holders.size > 0) return;
    trySetMode(channel, terminal.before);
    forget(key);
  };
}
