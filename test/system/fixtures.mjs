// What the system tests share: servers and mounts that end with the test, and a sweeper that is not root.
import { randomBytes } from 'node:crypto';
import { chmodSync, chownSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { UPLOADER } from '../support/servers.mjs';
import { Site } from '../support/site.mjs';
import { filesUnder, sha256, sleep } from '../support/util.mjs';

const SETTLE_MS = 50;

/** Stops a server or a mount when the test ends. */
export async function forTest(starting) {
  const started = await starting;
  onTestFinished(() => started.stop());
  return started;
}

export const randomText = (size) => Buffer.from(randomBytes(size / 2).toString('hex'));

/** Sweeper runs as a user who is neither root nor the uploader. */
export class UnprivilegedSite extends Site {
  capabilities = [];
  groups = [];

  constructor(settings = {}) {
    super({ SETTLE: `${SETTLE_MS}ms`, ...settings });
    this.dropPrivileges();
    // setpriv changes the user instead, since it can keep capabilities and groups.
    [this.account, this.user] = [this.user, undefined];
    if (settings.UNKNOWN) chmodSync(settings.UNKNOWN, 0o777);
  }

  start(...args) {
    const options = typeof args.at(-1) === 'object' ? args.pop() : {};
    const capabilities = ['-all', ...this.capabilities.map((name) => `+${name}`)].join(',');
    const through = [
      ...['setpriv', `--reuid=${this.account.uid}`, `--regid=${this.account.gid}`],
      this.groups.length ? `--groups=${this.groups.join(',')}` : '--clear-groups',
      ...[`--inh-caps=${capabilities}`, `--ambient-caps=${capabilities}`],
    ];
    return super.start(...args, { through, ...options });
  }

  /** The paths of the sources that are kept, beside the ledger or else in `unread`. */
  heldFiles() {
    const folders = [this.path('.sweeper', 'state.db.held'), this.path('unread', '.sweeper-held')];
    return folders.flatMap((folder) => filesUnder(folder).map((name) => join(folder, name)));
  }

  /** Drops a file that belongs to the uploader. */
  dropAsUploader(name, content) {
    const path = this.drop(name, content);
    chownSync(path, UPLOADER.uid, UPLOADER.gid);
    chmodSync(path, 0o644);
    return path;
  }

  /** One run, after all has settled. It must exit 0. Returns its record, its warnings and its messages. */
  async sweepSettled(...args) {
    await sleep(this.settings.SETTLE ? 2 * SETTLE_MS : 2100);
    const { code, stderr, json, logs } = await this.run(...args);
    expect(code, stderr).toBe(0);
    const warnings = logs.filter(({ level }) => level === 'warn');
    return { record: json, warnings, messages: await this.messages() };
  }

  /** A run to which `recheckFor` has passed for every file. */
  sweepAfterRechecks() {
    return this.sweepSettled({ env: { SWEEPER_RECHECK_FOR: `${SETTLE_MS}ms` } });
  }
}

/** There is one message, and both it and the file at its path are these bytes. Returns it. */
export function expectAnnounced(messages, content, { supersedes, ...fields } = {}) {
  expect(messages).toMatchObject([{ size: Buffer.byteLength(content), sha256: sha256(content), ...fields }]);
  const [message] = messages;
  expect(message.supersedes).toBe(supersedes);
  expect(message.id).not.toBe(supersedes);
  expect(sha256(readFileSync(message.path))).toBe(sha256(content));
  return message;
}

/** The text of each finding of `check` that has one of these results. */
export async function findings(site, ...results) {
  const { checks } = await site.ask('check');
  return checks
    .filter(({ result }) => results.includes(result))
    .map(({ message, hint = '' }) => `${message} ${hint}`);
}
