// Lets a feed process publish through the sweeper's own connection.
import type { Publisher } from '../broker/publish/publisher';
import type { Route } from '../core/route';
import type { PublisherCall } from './protocol';

type Call = (call: PublisherCall) => Promise<unknown>;

/** The child's half. A new method of `Publisher` needs a line here, and none in the other half. */
export async function remotePublisher(routes: Route[], call: Call): Promise<Publisher> {
  const descriptions = (await call({ method: 'describe', args: [] })) as string[];
  const forward =
    <Result>(method: keyof Publisher) =>
    (route: Route, ...args: unknown[]) =>
      call({ method, route: routes.indexOf(route), args }) as Promise<Result>;
  const pass =
    <Result>(method: keyof Publisher) =>
    (...args: unknown[]) =>
      call({ method, args }) as Promise<Result>;
  return {
    begin: () => void call({ method: 'begin', args: [] }),
    connect: pass('connect'),
    prepare: forward('prepare'),
    send: forward('send'),
    prepareReplies: pass('prepareReplies'),
    readAnswers: pass('readAnswers'),
    moreAnswers: pass('moreAnswers'),
    countMessages: pass('countMessages'),
    describe: (route) => descriptions[routes.indexOf(route)] ?? '',
    close: async () => {},
  };
}

/** The sweeper's half. */
export function answerCall(
  publisher: Publisher,
  routes: Route[],
  abort: AbortSignal,
  { method, route, args }: PublisherCall,
): unknown {
  if (method === 'describe') return routes.map((each) => publisher.describe(each));
  if (method === 'begin') return publisher.begin(abort);
  const target = publisher[method as keyof Publisher];
  return Reflect.apply(target, publisher, route === undefined ? args : [routes[route], ...args]);
}
