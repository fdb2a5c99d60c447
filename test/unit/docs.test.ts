import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { flagOf, KEYS, settingOf, variableOf } from '../../src/config/settings';
import { HOUSEKEEPING, TEMPORARY } from '../../src/core/ignore';
import { printable } from '../../src/core/text';
import { ROOT } from '../support/tools.mjs';

test('docs/configuration.md lists exactly the settings, with their spellings, defaults and meanings', () => {
  const rows = readFileSync(join(ROOT, 'docs/configuration.md'), 'utf8').match(/^\| `[\w.]+` \| `--.*/gm);
  const expected = KEYS.map((key) => {
    const { default: preset, help } = settingOf(key);
    return `| \`${key}\` | \`${flagOf(key)}\` | \`${variableOf(key)}\` | ${preset ? `\`${preset}\`` : ''} | ${help} |`;
  });
  expect(rows).toEqual(expected);
});

test('docs/configuration.md lists exactly the names that are left alone', () => {
  const [, section] = readFileSync(join(ROOT, 'docs/configuration.md'), 'utf8').split(
    '## Names that are left alone',
  );
  const rows = section.split('\n## ')[0].match(/^\|.*/gm).join('');
  expect(rows.match(/`[^`]+`/g)).toEqual(
    [...TEMPORARY, ...HOUSEKEEPING].map((glob) => `\`${printable(glob)}\``),
  );
});
