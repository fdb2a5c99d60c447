import { randomFillSync } from 'node:crypto';

const DIGITS = Buffer.from('0123456789abcdef');

/** The last id. Made in place, it becomes one flat string, which joined pieces would not. */
const id = Buffer.from('00000000-0000-7000-8000-000000000000');
const random = new Uint16Array(1024);
let used = random.length;
let lastMs = 0;
let counter = 0;

function writeHex(value: number, from: number, to: number): void {
  for (let at = to - 1; at >= from; at--, value >>>= 4) id[at] = DIGITS[value & 15] as number;
}

function nextRandom(): number {
  if (used === random.length) {
    randomFillSync(random);
    used = 0;
  }
  return random[used++] as number;
}

/** A version 7 UUID: the time, a counter and random bits. It sorts after every one made here before. */
export function newId(): string {
  const now = Date.now();
  if (now > lastMs || ++counter > 0xfff) {
    lastMs = Math.max(now, lastMs + 1);
    counter = 0;
    writeHex(Math.floor(lastMs / 0x10000), 0, 8);
    writeHex(lastMs % 0x10000, 9, 13);
  }
  writeHex(counter, 15, 18);
  writeHex(0x8000 | (nextRandom() >> 2), 19, 23);
  for (let at = 24; at < id.length; at += 4) writeHex(nextRandom(), at, at + 4);
  return id.toString('latin1');
}
