import { formatCount, formatSize } from '../../core/text';
import type { Trace } from '../../operations/trace';
import { feedTable, field, localTime, stateCell, table } from '../layout';
import { resultCell, resultFacts } from './results';

const LABEL = 14;
/** More files than this are shown as a table. */
const MAX_CARDS = 5;

function describeRecords({ records, count, rejected }: Trace): string | undefined {
  if (records === undefined) return undefined;
  const all = count === undefined || count === records ? '' : ` of ${formatCount(count)}`;
  return `${formatCount(records)}${all} sent${rejected ? `, ${formatCount(rejected)} bad` : ''}`;
}

function card(trace: Trace): string {
  const removal = trace.folder === 'read' ? ' (since pruned)' : ' (since returned to unread)';
  const facts: [string, string | undefined][] = [
    ['  Feed', trace.feed],
    [trace.folder === 'unread' && !trace.id ? '  Since' : '  When', trace.at && localTime(trace.at)],
    [
      '  Run',
      trace.runId
        ? `${trace.runId}${trace.recoveredBy ? `, finished by run ${trace.recoveredBy}` : ''}`
        : undefined,
    ],
    ['  Sent to', trace.destination],
    [trace.state === 'published' || trace.state === 'pending' ? '  Message' : '  Id', trace.id],
    ['  Records', describeRecords(trace)],
    ...resultFacts(trace),
    ['  Replay of', trace.replayOf],
    ['  Follows', trace.supersedes && `${trace.supersedes}, since the file has grown`],
    [
      '  Why',
      trace.state === 'gone' ? 'it left read before its message was known to be confirmed' : trace.reason,
    ],
    ['  What to do', trace.hint],
    ['  Path', trace.path + (trace.removed ? removal : '')],
    ['  Size', trace.fileName.endsWith('/') ? undefined : formatSize(trace.size)],
    ['  SHA-256', trace.sha256],
  ];
  const lines = facts.flatMap(([label, text]) => (text ? [field(label, text, LABEL)] : []));
  return [field(stateCell(trace.state), trace.originalName, LABEL, 'bold'), ...lines].join('\n');
}

export function traceView(traces: Trace[]): string {
  if (traces.length <= MAX_CARDS) return traces.map(card).join('\n\n');
  const hasReasons = traces.some(({ reason }) => reason);
  const hasResults = traces.some(({ result, resultAwaited }) => result || resultAwaited);
  return feedTable(
    [
      { title: 'WHEN' },
      { title: 'RUN', right: true },
      { title: 'STATE' },
      ...(hasResults ? [{ title: 'RESULT' }] : []),
      { title: 'FILE', elastic: true },
      ...(hasReasons ? [{ title: 'WHY', elastic: true }] : []),
    ],
    traces,
    (trace) => [
      trace.at ? localTime(trace.at) : '',
      String(trace.runId ?? ''),
      stateCell(trace.state),
      ...(hasResults ? [resultCell(trace)] : []),
      `${trace.folder}/${trace.fileName}`,
      ...(hasReasons ? [trace.reason ?? ''] : []),
    ],
  );
}

export function runFilesView(traces: Trace[]): string {
  return table(
    [
      { title: 'STATE' },
      { title: 'FILE', elastic: true },
      { title: 'SIZE', right: true },
      { title: 'WHERE OR WHY', elastic: true },
    ],
    traces.map((trace) => [
      stateCell(trace.state),
      trace.fileName,
      formatSize(trace.size),
      trace.reason ??
        [trace.destination, trace.records !== undefined && `records: ${describeRecords(trace)}`]
          .filter(Boolean)
          .join('; '),
    ]),
  );
}
