import { randomUUID } from 'node:crypto';

let lastMs = 0;
let prefix = '';
let counter = 0;

/** A version 7 UUID: the time, a counter and random bits. It sorts after every one made here before. */
export function newId(): string {
  const now = Date.now();
  if (now > lastMs || ++counter > 0xfff) {
    lastMs = Math.max(now, lastMs + 1);
    counter = 0;
    const time = lastMs.toString(16).padStart(12, '0');
    prefix = `${time.slice(0, 8)}-${time.slice(8)}-`;
  }
  // A version 4 UUID ends in the same variant and random bits, and Node makes those from a cache.
  return `${prefix}${(0x7000 + counter).toString(16)}${randomUUID().slice(18)}`;
}
