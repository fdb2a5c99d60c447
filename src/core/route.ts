import { baseOf, dirOf, splitBase } from './names';

export type QueueType = 'quorum' | 'classic' | 'stream';

export interface QueueSpec {
  queue: string;
  queueType?: QueueType;
  deadLetter?: string;
  declare: boolean;
}

/** Which files go where, and in what form. With an `exchange`, nothing is published to `queue`. */
export interface Route extends QueueSpec {
  match: string[];
  exchange?: string;
  exchangeType: 'topic' | 'direct' | 'fanout';
  routingKey: string;
  bindings: { queue: string; key: string }[];
  payload: 'reference' | 'content';
  maxPayload: number;
}

/** A worker's queue, with the routes that reach it through an exchange, cut down to its own bindings. */
export interface WorkQueue extends QueueSpec {
  boundRoutes: Route[];
}

export function describeRoute(route: Route): string {
  return route.exchange ? `exchange "${route.exchange}"` : `queue "${route.queue}"`;
}

/** A name must not add words or wildcards to a topic key. */
const word = (text: string) => text.replace(/[.*#\p{Cc}]/gu, '_');

export function routingKeyOf(route: Route, originalName: string): string {
  if (!route.exchange) return route.queue;
  return route.routingKey.replace(/\{(ext|stem|dir)\}/g, (_, part: string) => {
    if (part === 'dir') return dirOf(originalName).split('/').map(word).join('.');
    const { stem, ext } = splitBase(baseOf(originalName));
    return word(part === 'ext' ? ext.slice(1).toLowerCase() : stem);
  });
}

/** Why this file can never travel this route, if there is such a reason. */
export function whyUnsendable(route: Route, originalName: string, size: number): string | undefined {
  if (route.payload === 'content' && size > route.maxPayload) {
    return `its ${size} bytes exceed maxPayload (${route.maxPayload}); raise that, or use payload: reference`;
  }
  if (route.exchange && Buffer.byteLength(routingKeyOf(route, originalName)) > 255) {
    return 'its routing key would exceed 255 bytes; shorten the name or routingKey';
  }
  return undefined;
}

export const hasKeyTemplate = (route: Route): boolean => !!route.exchange && route.routingKey.includes('{');

/** The route's queue, or its exchange with this file's key. */
export function describeDestination(route: Route, originalName: string): string {
  return describeRoute(route) + (route.exchange ? `, key "${routingKeyOf(route, originalName)}"` : '');
}
