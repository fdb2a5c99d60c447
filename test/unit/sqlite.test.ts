import { expect, test, vi } from 'vitest';
import { isStaleJournal } from '../../src/ledger/errors';
import { Sql } from '../../src/ledger/sqlite';

test('a statement is not tried again once the run has lost its lock', () => {
  const run = vi.fn(() => {
    throw Object.assign(new Error('unable to open database file'), { code: 'SQLITE_CANTOPEN' });
  });
  const beforeWrite = () => {
    if (run.mock.calls.length === 2) throw new Error('lost the lock');
  };
  const sql = new Sql({ prepare: () => ({ run }) }, 'state.db', { beforeWrite, isTransient: isStaleJournal });
  expect(() => sql.run('BEGIN IMMEDIATE')).toThrow('lost the lock');
  expect(run).toHaveBeenCalledTimes(2);
});
