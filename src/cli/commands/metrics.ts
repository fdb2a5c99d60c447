import { existsSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import type { Config } from '../../config/load';
import { diskFault } from '../../core/errors';
import { type Measured, renderMetrics, unhealthyMetrics } from '../../http/prometheus';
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

async function measure(config: Config): Promise<Measured[]> {
  if (config.feeds) return (await import('../feeds/status')).readFeedsStatus(config);
  return [await (await import('../../operations/status')).readStatus(config.options, config.stalled)];
}

export const metrics: CommandSpec<{ output?: string; json?: boolean }> = {
  name: 'metrics',
  summary: 'Print metrics in the Prometheus text format',
  settings: ['stallAfter', 'expectEvery'],
  examples: ['sweeper metrics --output /var/lib/prometheus/node-exporter/sweeper.prom'],
  define(command) {
    command
      .option('--output <file>', 'Write them to this file, atomically')
      .option('--json', 'Print them as JSON');
  },
  async run({ flags, config }) {
    const reading = config({ probeMounts: true }).then(measure);
    const sites = await reading.catch((error) => {
      // The last file would go on saying that all is well.
      if (flags.output && exitOfError(error) !== EXIT.usage)
        writeAtomically(flags.output, unhealthyMetrics());
      throw error;
    });
    const text = renderMetrics(...sites);
    if (flags.output) writeAtomically(flags.output, text);
    if (flags.json) printJson(samplesOf(text));
    else if (!flags.output) stdout().write(text);
    return EXIT.ok;
  },
};
