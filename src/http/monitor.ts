// /healthz and /metrics, which need no token.
import { problemOf } from '../core/errors';
import { type Answer, json, TEXT } from './answer';

/** What answers for a site, or for feeds. */
export interface Monitor {
  health(query: URLSearchParams): Promise<Answer>;
  metrics(query: URLSearchParams): Promise<Answer>;
}

export const failureAnswer = (error: unknown): Answer => [503, TEXT, `${problemOf(error).message}\n`];

export const healthAnswer = <Health extends { healthy: boolean }>(health: Health): Answer =>
  json(health, health.healthy ? 200 : 503);

export const metricsAnswer = (text: string): Answer => [
  200,
  'text/plain; version=0.0.4; charset=utf-8',
  text,
];
