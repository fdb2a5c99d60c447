import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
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

test('every link in the manual leads to a file, and to a heading in it', () => {
  const prose = (path) => readFileSync(join(ROOT, path), 'utf8').replace(/^```.*?^```/gms, '');
  const anchorsOf = (path) =>
    Array.from(prose(path).matchAll(/^#+ (.*)/gm), ([, heading]) =>
      heading
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const docs = readdirSync(join(ROOT, 'docs')).filter((name) => name.endsWith('.md'));
  const links = ['README.md', ...docs.map((name) => `docs/${name}`)].flatMap((page) =>
    Array.from(prose(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g), ([, file, anchor]) => ({
      page,
      target: file ? join(dirname(page), file) : page,
      anchor,
    })),
  );
  const isBroken = ({ target, anchor }) =>
    !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(target).includes(anchor));
  expect(links.filter(isBroken)).toEqual([]);
  const listed = links.filter(({ page }) => page === 'README.md').map(({ target }) => target);
  expect(docs.filter((name) => !listed.includes(`docs/${name}`))).toEqual([]);
});
