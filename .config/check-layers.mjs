// Holds the imports of src/ to the table under "Layers" in docs/architecture.md: a folder may import
// only from the folders below it, and a package that the table names only where it names it.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

const root = fileURLToPath(new URL('..', import.meta.url));
const section = readFileSync(join(root, 'docs/architecture.md'), 'utf8')
  .split('## Layers')[1]
  .split('\n## ')[0];
const layers = [...section.matchAll(/^\| `(\w+)` \|[^|]*\|([^|]*)\|$/gm)].map(([, folder, packages]) => ({
  folder,
  packages: packages.match(/[\w-]+/g) ?? [],
}));
const depthOf = (path) => layers.findIndex(({ folder }) => folder === path.split('/')[0]);

function violation(file, imported) {
  if (imported.startsWith('.')) {
    const target = join(dirname(file), imported);
    return !target.startsWith('..') && depthOf(target) < depthOf(file) && 'is in a higher layer';
  }
  const owners = layers.filter(({ packages }) => packages.includes(imported.split('/')[0]));
  const allowed = owners.length === 0 || owners.includes(layers[depthOf(file)]);
  return !allowed && `may be imported only in ${owners.map(({ folder }) => `src/${folder}`).join(' and ')}`;
}

const src = join(root, 'src');
const errors = readdirSync(src, { recursive: true })
  .filter((file) => /\.tsx?$/.test(file))
  .flatMap((file) => {
    const where = relative(root, join(src, file));
    if (depthOf(file) < 0) return [`${where}: its folder is not in the table`];
    const { importedFiles } = ts.preProcessFile(readFileSync(join(src, file), 'utf8'), true, true);
    return importedFiles.flatMap(({ fileName }) => {
      const reason = violation(file, fileName);
      return reason ? [`${where}: ${fileName} ${reason}`] : [];
    });
  });

if (errors.length) {
  console.error(`${errors.join('\n')}\nSee "Layers" in docs/architecture.md.`);
  process.exitCode = 1;
}
