/** A first-in, first-out list with constant-time ends, which `Array.shift` does not give. */
export class Fifo<Item> {
  #items: (Item | undefined)[] = new Array(16).fill(undefined);
  #head = 0;
  size = 0;

  push(item: Item): void {
    if (this.size === this.#items.length) this.#grow();
    this.#items[(this.#head + this.size++) & (this.#items.length - 1)] = item;
  }

  unshift(item: Item): void {
    if (this.size === this.#items.length) this.#grow();
    this.#items[this.#head = (this.#head - 1) & (this.#items.length - 1)] = item;
    this.size++;
  }

  /** The list must not be empty. */
  peek(): Item {
    return this.#items[this.#head] as Item;
  }

  /** The list must not be empty. */
  shift(): Item {
    const items = this.#items;
    const item = items[this.#head] as Item;
    items[this.#head] = undefined;
    this.#head = (this.#head + 1) & (items.length - 1);
    // Give back the room that a burst took.
    if (--this.size === 0 && items.length > 4096) {
      items.length = 16;
      this.#head = 0;
    }
    return item;
  }

  #grow(): void {
    const old = this.#items;
    const items = new Array<Item | undefined>(old.length * 2).fill(undefined);
    for (let index = 0; index < old.length; index++) {
      items[index] = old[(this.#head + index) & (old.length - 1)];
    }
    this.#items = items;
    this.#head = 0;
  }
}
