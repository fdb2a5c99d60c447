import type { Config } from '../config/load';
import { readTokens } from '../config/tokens';
import type { Listener } from '../http/server';

/** The tokens are read only by a daemon that listens. */
export function listenerOf(config: Config): Listener | undefined {
  const address = config.values.listen;
  const listener = address && { address, tokens: readTokens(config, process.env) };
  // The daemon's own child processes have no use for it.
  delete process.env.SWEEPER_TOKEN;
  return listener;
}
