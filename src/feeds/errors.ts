import { Fault } from '../core/errors';
import { stalledProblem } from '../system/stalled';

/** A job was refused or given up because these mount points or paths do not answer. */
export class Stalled extends Fault {
  constructor(readonly paths: string[]) {
    super(
      'disk',
      stalledProblem(paths[0] ?? '').message,
      'Check its file server and the network, or mount it again. The other feeds go on.',
    );
  }
}

/** A stop signal came before the job's turn. */
export class NotStarted extends Error {}
