// Makes a light class pass for one of Node's web classes, which are costly to construct.

/** How each of these methods reads a body that is all there (Fetch Standard §5.3). */
export const READERS: Record<string, (bytes: Buffer) => unknown> = {
  text: textOf,
  json: (bytes) => JSON.parse(textOf(bytes)),
  // Copies, since a small Buffer shares its memory with others.
  bytes: (bytes) => new Uint8Array(bytes),
  arrayBuffer: (bytes) => new Uint8Array(bytes).buffer,
};

function textOf(bytes: Buffer): string {
  const text = bytes.toString();
  // Node drops a byte order mark, and then its decoder drops another.
  return text.charCodeAt(0) === 0xfeff ? text.replace(/^\ufeff{1,2}/, '') : text;
}

/**
 * Makes instances of `light` instances of `real` too. Every member that `light` lacks is asked of
 * `realOf(instance)`, also those that a later Node adds. `takeBody` gives the body if it needs no
 * stream.
 */
export function passFor<T extends object>(
  light: { prototype: T },
  real: { prototype: object },
  realOf: (instance: T) => object,
  takeBody?: (instance: T) => Promise<Buffer> | undefined,
): void {
  Object.setPrototypeOf(light.prototype, real.prototype);
  for (const key of Reflect.ownKeys(real.prototype)) {
    const member = Object.getOwnPropertyDescriptor(real.prototype, key) as PropertyDescriptor;
    const { get, value, enumerable } = member;
    const read = Object.hasOwn(READERS, key) ? READERS[key as string] : undefined;
    if (Object.hasOwn(light.prototype, key)) {
      Object.defineProperty(light.prototype, key, { enumerable });
      continue;
    }
    if (get) {
      member.get = function (this: T) {
        return get.call(realOf(this));
      };
    } else if (typeof value === 'function') {
      member.value = function (this: T, ...args: unknown[]) {
        return (read && takeBody?.(this)?.then(read)) ?? value.apply(realOf(this), args);
      };
    }
    Object.defineProperty(light.prototype, key, member);
  }
}
