import { existsSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { diskFault } from '../../core/errors';
import { renderMetrics, UNHEALTHY } from '../../http/prometheus';
import type { CommandSpec } from '../command';
import { EXIT, exitOfError } from '../exit';
import { printJson, stdout } from '../terminal';

/** The node exporter reads only *.prom, so it never sees the temporary file. */
function writeAtomically(path: string, text: string): void {
  const temporary = `${path}.${process.pid}.tmp`;
  try {
    writeFileSync(temporary, text);
    renameSync(temporary, path);
  } catch (error) {
    if (existsSync(temporary)) rmSync(temporary);
    throw diskFault(`write ${path}`, error);
  }
}

function samplesOf(text: string): Record<string, number> {
  return Object.fromEntries(
    [...text.matchAll(/^(sweeper_\S+) (\S+)$/gm)].map(([, name, value]) => [name, Number(value)]),
  );
}

export const metrics: CommandSpec<{ output?: string; json?: boolean }> = {
  name: 'metrics',
  summary: 'Print metrics in the Prometheus text format',
  settings: ['stallAfter'],
  examples: ['sweeper metrics --output /var/lib/prometheus/node-exporter/sweeper.prom'],
  define(command) {
    command
      .option('--output <file>', 'Write them to this file, atomically')
      .option('--json', 'Print them as JSON');
  },
  async run({ flags, config }) {
    const { readStatus } = await import('../../operations/status');
    const reading = config({ probeMounts: true }).then(({ options, stalled }) =>
      readStatus(options, stalled),
    );
    const status = await reading.catch((error) => {
      // The last file would go on saying that all is well.
      if (flags.output && exitOfError(error) !== EXIT.usage) writeAtomically(flags.output, UNHEALTHY);
      throw error;
    });
    const text = renderMetrics(status);
    if (flags.output) writeAtomically(flags.output, text);
    if (flags.json) printJson(samplesOf(text));
    else if (!flags.output) stdout().write(text);
    return EXIT.ok;
  },
};
