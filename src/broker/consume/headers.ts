// What a message's headers say of its past, and what a copy of it is to say.
import type { Message } from 'amqplib';

/** Why a try failed. It travels with the message, in headers. */
export interface Failure {
  error: string;
  exitCode?: number;
  stderr?: string;
  /** For the answer, as JSON text. It is in no header. */
  output?: string;
  /** Trying again cannot help. */
  permanent?: boolean;
}

export type Headers = Record<string, unknown>;

const MAX_ERROR_CHARS = 1000;

/**
 * A quorum queue drops a message at its delivery limit, and counts each time that one is given back.
 * A copy starts from 0, so a message that has come back this often is republished instead.
 */
const REPUBLISH_FROM = 2;

/** The broker's own record of the message, and the headers that would route a copy elsewhere too. */
const NOT_COPIED = /^(x-(death$|first-death-|last-death-|delivery-count$|acquired-count$)|B?CC$)/;

function countIn({ properties }: Message, header: string): number {
  const count = Number(properties.headers?.[header]);
  return Number.isSafeInteger(count) && count > 0 ? count : 0;
}

export const attemptsOf = (message: Message): number => countIn(message, 'x-sweeper-attempts');

/** How often it was delivered before. Only a quorum queue says. */
export const redeliveriesOf = (message: Message): number => countIn(message, 'x-delivery-count');

export const needsRepublishing = (message: Message): boolean => redeliveriesOf(message) >= REPUBLISH_FROM;

/** The queue that a dead message came from. Several may share one dead queue. */
export function sourceQueueOf({ properties: { headers = {} } }: Message): string | undefined {
  const queue = headers['x-sweeper-queue'] ?? headers['x-first-death-queue'];
  return queue === undefined ? undefined : String(queue);
}

const select = ({ properties }: Message, keep: (name: string) => boolean): Headers =>
  Object.fromEntries(Object.entries(properties.headers ?? {}).filter(([name]) => keep(name)));

const isOurs = (name: string) => name.startsWith('x-sweeper-');

export const producerHeaders = (message: Message): Headers =>
  select(message, (name) => !isOurs(name) && !NOT_COPIED.test(name));

export const workerHeaders = (message: Message): Headers => select(message, isOurs);

/** For a message whose own headers leave little room. */
export function shortened(headers: Headers): Headers {
  const { 'x-sweeper-stderr': _stderr, 'x-sweeper-error': error, ...rest } = headers;
  return { ...rest, 'x-sweeper-error': typeof error === 'string' ? error.slice(0, 100) : undefined };
}

export const failureHeaders = (queue: string, attempts: number, failure?: Failure): Headers => ({
  'x-sweeper-queue': queue,
  'x-sweeper-attempts': attempts,
  'x-sweeper-error': failure?.error.slice(0, MAX_ERROR_CHARS),
  'x-sweeper-exit-code': failure?.exitCode,
  'x-sweeper-stderr': failure?.stderr,
});
