import { matcher } from './globs';
import type { Route } from './route';

/** Finds the first route that takes a name. */
export function router(routes: Route[]): (originalName: string) => Route | undefined {
  const matchers = routes.map((route) => matcher(route.match));
  return (originalName) => routes[matchers.findIndex((matches) => matches(originalName))];
}
