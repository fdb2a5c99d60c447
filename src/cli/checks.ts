// What `sweeper check` tests. It creates, moves and publishes nothing.
import { existsSync, statSync } from 'node:fs';
import { Link } from '../broker/link';
import { probeRoute } from '../broker/probe';
import { brokerAccess } from '../config/access';
import type { Config } from '../config/load';
import { Fault, type Problem } from '../core/errors';
import { describeHolder } from '../core/run';
import { iso, redact } from '../core/text';
import { Ledger } from '../ledger/ledger';
import { networkWarning, writeObstacle } from '../ledger/open';
import { isFolder, nearestExisting, requireAccess, requireUnread, SHELVES } from '../spool/folders';
import { stallProblem } from '../sweep/lock';
import { readSchedule } from './daemon';
import { EXIT, exitOfError } from './exit';

export interface Finding {
  name: string;
  result: 'ok' | 'warn' | 'fail';
  message: string;
  hint?: string;
}

class Checklist {
  readonly findings: Finding[] = [];
  exitCode: number = EXIT.ok;

  /** `test` describes what is well, or throws what is not. */
  async check(name: string, test: () => string | Promise<string>): Promise<void> {
    const message = await this.attempt(name, test);
    if (message !== undefined) this.findings.push({ name, result: 'ok', message });
  }

  /** Notes only a failure. */
  async attempt<T>(name: string, work: () => T | Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof Fault)) throw error;
      this.findings.push({ name, result: 'fail', message: redact(error.message), hint: error.hint });
      this.exitCode = Math.max(this.exitCode, exitOfError(error));
      return undefined;
    }
  }

  warn(name: string, problem: Partial<Problem> | undefined): void {
    if (problem?.message)
      this.findings.push({ name, result: 'warn', message: problem.message, hint: problem.hint });
  }
}

async function checkFolders(list: Checklist, { options: { folders, keep } }: Config): Promise<void> {
  await list.check('unread', () => {
    requireUnread(folders.unread);
    requireAccess(folders.unread, !keep);
    return folders.unread;
  });
  for (const shelf of SHELVES) {
    await list.check(shelf, () => {
      const path = folders[shelf];
      const existing = nearestExisting(path);
      if (!isFolder(existing))
        throw new Fault(
          'disk',
          `${existing} is not a folder`,
          `Move it away, or set ${shelf} to another path.`,
        );
      requireAccess(existing, true);
      const apart = existsSync(folders.unread) && statSync(existing).dev !== statSync(folders.unread).dev;
      return `${path}${existing === path ? '' : ' (will be created)'}${apart ? ', on another file system: files are copied' : ''}`;
    });
  }
}

async function checkLedger(list: Checklist, { options: { state, stallAfter } }: Config): Promise<void> {
  await list.check('ledger', () =>
    Ledger.read(state, (ledger) => {
      const obstacle = writeObstacle(state);
      if (obstacle) throw obstacle;
      ledger.requireSound();
      const lock = ledger.lockState();
      const stall = lock?.alive && stallProblem(lock.holder, stallAfter);
      if (stall) throw new Fault('ledger', stall.message, stall.hint);
      return `${state}${existsSync(state) ? '' : ' (will be created)'}${lock?.alive ? `, in use by ${describeHolder(lock.holder)}` : ''}`;
    }),
  );
  list.warn('ledger', networkWarning(state));
}

async function checkBroker(list: Checklist, { values, options }: Config): Promise<void> {
  const access = await list.attempt('broker', () => brokerAccess(values));
  if (access === 'stdout') return list.check('broker', () => 'stdout: messages are printed as JSON lines');
  if (!access) return;

  const { load, timeoutMs } = access;
  const { endpoints, tls } = load();
  const links: Link[] = [];
  // Each URL by itself: a dead standby should be found before the day that it is needed.
  for (const endpoint of endpoints) {
    await list.check('broker', async () => {
      links.push(
        await Link.open(
          { load: () => ({ endpoints: [endpoint], tls }), timeoutMs },
          new AbortController().signal,
        ),
      );
      return endpoint.label;
    });
  }
  const [link] = links;
  for (const route of link ? options.routes : [])
    await list.check('route', () => probeRoute(link as Link, route, timeoutMs));
  await Promise.all(links.map((each) => each.close()));
}

export async function runChecks(
  load: () => Promise<Config>,
): Promise<Pick<Checklist, 'findings' | 'exitCode'>> {
  const list = new Checklist();
  const config = await list.attempt('config', load);
  if (!config) return list;

  await list.check('config', () => config.file ?? 'no file: flags, variables and defaults');
  for (const message of config.warnings) list.warn('config', { message });
  if (config.values.schedule)
    await list.check('schedule', () => `next run at ${iso(readSchedule(config)?.next(Date.now()) ?? 0)}`);
  await checkFolders(list, config);
  await checkLedger(list, config);
  await checkBroker(list, config);
  return list;
}
