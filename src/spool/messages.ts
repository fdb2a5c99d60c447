// What passes between the pool and its threads. The list of files in a request, and the events of a
// report, go as columns; bytes are handed over without a copy.
import { type Packed, pack, unpack } from './columns';
import type { TaskReport } from './task';
import type { Reply, Request } from './tasks';

export type PackedRequest = Request & { files?: Packed };
export type PackedReply = Reply & { events?: Packed };

export function packRequest({ name, args }: Request): PackedRequest {
  const [first, ...rest] = args;
  return Array.isArray(first) ? { name, args: rest, files: pack(first) } : { name, args };
}

export const unpackRequest = ({ name, args, files }: PackedRequest): Request => ({
  name,
  args: files ? [unpack(files), ...args] : args,
});

export function packReply(reply: Reply): [PackedReply, ArrayBuffer[]] {
  const value = 'value' in reply && reply.value;
  if (value instanceof Float64Array) return [reply, [value.buffer as ArrayBuffer]];
  const { events, ...rest } = (value || {}) as Partial<TaskReport>;
  if (!events) return [reply, []];
  const buffers = rest.contents?.flatMap((content) => (content ? [content.buffer as ArrayBuffer] : []));
  return [{ value: rest, events: pack(events) }, buffers ?? []];
}

export function unpackReply(reply: PackedReply): Reply {
  return 'value' in reply && reply.events
    ? { value: { ...(reply.value as object), events: unpack(reply.events) } }
    : reply;
}
