import { IoError } from "./errors.ts";

export function listenPipe(name: string): never {
  const reason = "named pipes exist only on Windows: use a FIFO, or a socket with Handle.from";
  throw new IoError("ENOTSUP", { syscall: "listenPipe", path: name, reason });
}
