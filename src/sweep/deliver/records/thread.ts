// The entry point of the records thread. It has one stream open at a time, and checks files meanwhile.
import { parentPort, workerData } from 'node:worker_threads';
import type { Envelope } from '../../../core/envelope';
import { pack } from '../../../spool/columns';
import { faultOf, Progress } from '../../../spool/task';
import type { PackedPage, RecordReply, RecordRequest } from './reader';
import { check, type Piece, stream } from './split';

/** A page ends here even if it has few records. */
const PAGE_CHARACTERS = 2 ** 20;

const progress = new Progress(workerData.progress);
let pieces: AsyncGenerator<Piece> | undefined;
let unsent: Extract<Piece, { envelopes: Envelope[] }> | undefined;

async function nextPage(size: number): Promise<PackedPage> {
  const envelopes: Envelope[] = [];
  const page: Omit<PackedPage, 'envelopes'> = { spans: [] };
  for (let characters = 0; envelopes.length < size && characters < PAGE_CHARACTERS; ) {
    const piece: Piece | undefined = unsent ?? (await pieces?.next())?.value;
    if (!piece || 'event' in piece) {
      page.failure = piece;
      break;
    }
    const { file, firstIndex } = piece;
    const taken = piece.envelopes.splice(0, size - envelopes.length);
    unsent = piece.envelopes.length ? { ...piece, firstIndex: firstIndex + taken.length } : undefined;
    page.spans.push({ file, firstIndex, length: taken.length });
    for (const envelope of taken) characters += envelope.body.length;
    envelopes.push(...taken);
  }
  return { ...page, envelopes: pack(envelopes) };
}

async function perform(request: RecordRequest): Promise<unknown> {
  if (request.is === 'next') return nextPage(request.size);
  if (request.is === 'open') {
    await pieces?.return(undefined);
    [pieces, unsent] = [stream(request.files, request.route, progress), undefined];
    return undefined;
  }
  const events = [];
  for (const file of request.files) events.push(await check(file, progress));
  return events;
}

parentPort?.on('message', async ({ id, request }: { id: number; request: RecordRequest }) => {
  const reply: RecordReply = await perform(request).then(
    (value) => ({ id, value }),
    (error) => ({ id, fault: faultOf(`split ${error.path ?? 'a file'} into records`, error) ?? 'cancelled' }),
  );
  parentPort?.postMessage(reply);
});
