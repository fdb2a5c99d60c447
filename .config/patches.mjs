// esbuild plugins that change how bundled packages load or allocate, and not what they do here.
import { readFileSync } from 'node:fs';

/** [the file that imports, what it imports, what it gets]. Every start would pay for each of these modules. */
const STAND_INS = [
  // It brings in all of networking, and is used only for subcommands that are programs of their own.
  [
    'commander/lib/command.js',
    'node:child_process',
    "exports.spawn = (...args) => require('node:child_process').spawn(...args);",
  ],
  // It brings in all of streams, and is used only for one check on closing.
  ['sonic-boom/index.js', 'assert', "module.exports = (...args) => require('node:assert')(...args);"],
  // pino reads this only for a destination that is not `sync`, and src/cli/logger.ts has none.
  ['pino/lib/tools.js', 'worker_threads', 'exports.isMainThread = true;'],
  // A transport loads its scripts by path, so it cannot work in a bundle.
  [
    'pino/lib/transport.js',
    'thread-stream',
    "module.exports = function () { throw new Error('pino transports are not bundled'); };",
  ],
];

export const standIns = {
  name: 'stand-ins',
  setup(build) {
    for (const [file, module, contents] of STAND_INS) {
      const filter = new RegExp(`^${module}$`);
      build.onResolve({ filter }, ({ path, importer }) =>
        importer.endsWith(`node_modules/${file}`) ? { path, namespace: 'stand-in' } : undefined,
      );
      build.onLoad({ filter, namespace: 'stand-in' }, () => ({ contents }));
    }
  },
};

/**
 * amqplib makes three small buffers for each message, each with memory of its own.
 * Taken from Node's pool they hold the same, and cost less.
 */
export const pooledFrames = {
  name: 'pooled-frames',
  setup(build) {
    build.onLoad({ filter: /amqplib[\\/]lib[\\/](defs|frame)\.js$/ }, ({ path }) => ({
      contents: `${readFileSync(path, 'utf8').replaceAll('Buffer.alloc(', 'allocPooled(')}
        function allocPooled(size) { return Buffer.allocUnsafe(size).fill(0); }`,
    }));
  },
};
