// /healthz and /metrics.
import type { RequestListener } from 'node:http';
import { problemOf } from '../core/errors';

export type Answer = [status: number, type: string, body: string];

/** What answers for a site, or for feeds. */
export interface Monitor {
  health(query: URLSearchParams): Promise<Answer>;
  metrics(query: URLSearchParams): Promise<Answer>;
}

export const TEXT = 'text/plain; charset=utf-8';

export const failure = (error: unknown): Answer => [503, TEXT, `${problemOf(error).message}\n`];

export const healthAnswer = <Health extends { healthy: boolean }>(health: Health): Answer => [
  health.healthy ? 200 : 503,
  'application/json',
  `${JSON.stringify(health)}\n`,
];

export const metricsAnswer = (text: string): Answer => [
  200,
  'text/plain; version=0.0.4; charset=utf-8',
  text,
];

export function createListener(monitor: Monitor): RequestListener {
  const answer = async (method: string | undefined, url = ''): Promise<Answer> => {
    const [path, query] = url.split('?');
    if (path !== '/healthz' && path !== '/metrics')
      return [404, TEXT, 'Not found. There are /healthz and /metrics.\n'];
    if (method !== 'GET' && method !== 'HEAD') return [405, TEXT, 'Use GET.\n'];
    return monitor[path === '/healthz' ? 'health' : 'metrics'](new URLSearchParams(query));
  };

  return async (request, response) => {
    const [status, type, body] = await answer(request.method, request.url).catch(failure);
    response.writeHead(status, { 'content-type': type }).end(body);
  };
}
