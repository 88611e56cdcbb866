// What the contract says a file and its cursors do, with no concurrency.
export type Outcome = { value: unknown; bytes?: number[] } | { error: string };

export class Model {
  content: number[];
  /** The handle's read and write cursors, and those of two PositionHandles. */
  readonly cursors = { read: 0, write: 0, first: 0, second: 0 };
  #readFirst: boolean | null = false;

  constructor(content: Uint8Array) {
    this.content = [...content];
  }

  read(place: number | keyof Model["cursors"], length: number): Outcome {
    const offset = typeof place === "number" ? place : this.cursors[place];
    const bytes = this.content.slice(offset, offset + length);
    if (typeof place !== "number") this.cursors[place] += bytes.length;
    if (place === "read" && bytes.length > 0 && this.#readFirst === false) this.#readFirst = true;
    return { value: bytes.length > 0 || length === 0 ? bytes.length : null, bytes };
  }

  write(place: number | keyof Model["cursors"], data: Uint8Array): Outcome {
    if (place === "write" && this.#readFirst) return { error: "EINVAL" };
    if (place === "write") this.#readFirst = null;
    const offset = typeof place === "number" ? place : this.cursors[place];
    if (data.length > 0) this.grow(offset + data.length);
    data.forEach((byte, index) => this.content[offset + index] = byte);
    if (typeof place !== "number") this.cursors[place] += data.length;
    return { value: data.length };
  }

  seek(cursor: "first" | "second", distance: number, whence: number): Outcome {
    const position = distance + [0, this.cursors[cursor], this.content.length][whence];
    return position < 0 ? { error: "RangeError" } : { value: this.cursors[cursor] = position };
  }

  grow(size: number): void {
    while (this.content.length < size) this.content.push(0);
  }

  truncate(size: number): void {
    this.grow(size);
    this.content.length = size;
  }
}
