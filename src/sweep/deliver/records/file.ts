import type { Claim } from '../../../core/claim';
import { type Route, shapeOf } from '../../../core/route';
import type { SplitOptions } from '../../../core/split';
import type { SweepOptions } from '../../options';
import { toMessage } from '../message';
import type { RecordFile } from './split';

/** What the records thread needs to know of a claim. One that is under way keeps the settings it began with. */
export function toRecordFile(claim: Claim, route: Route, options: SweepOptions): RecordFile {
  const message = toMessage(claim, route, options);
  const fresh = {
    split: route.split as SplitOptions,
    shape: shapeOf(route),
    count: 0,
    rejected: 0,
    confirmed: 0,
  };
  return { path: message.path, version: claim.stat, message, records: claim.records ?? fresh };
}
